# SPDX-License-Identifier: GPL-2.0
"""Finds the selftests, and reads from their headers where each one runs.

`# vm: cpus=40 online=3` names a machine other than the usual four CPUs, and may repeat.
`# board: pc` names an emulated board other than the architecture's usual ones.
`# only: profile=debug,rt config=SUSPEND` limits a test to those configurations.
`# only: without=THUMB2_KERNEL` leaves out the kernels that have that option.
`# only: assembly=yes` leaves out the kernels that get the generic back end, for whatever reason.
`# only: series=usual` limits a test to the kernel series that a plain `make` uses.
`# only: crate=DevresBar` limits a test to kernels whose `kernel` crate has an item of that name.
`# kopts: nohz_full=1-3` adds to the kernel's command line.
`# group: slow` takes a test out of its folder's group, which is `library` or `tools`.
`# runs: alone` marks a test on the host that no other may run beside.
`# timeout: 3600` gives a test more time than the others have.

As a program, it prints the goals for Kbuild that build the modules of the tests in $TESTS.
"""

import fnmatch
import functools
import os
import re
from dataclasses import dataclass
from pathlib import Path

from .machine import NAMED_BOARDS, Machine, boards
from .settings import has_option, kernel_options
from .workspace import ROOT

SELFTESTS = ROOT / "selftests"
_VARIABLES = {"arch": "TARGET_ARCH"}
# The files after which the modules are named. A control is built among the test modules.
_MODULE_SOURCES = [
    "samples/*.rs",
    "bench/katomic_*",
    "selftests/*/katomic_*",
    "selftests/*/control_*",
]


@functools.cache
def _module_goals() -> dict[str, str]:
    """Returns each module's name, with the goal that makes Kbuild build it."""
    paths = [path.relative_to(ROOT) for pattern in _MODULE_SOURCES for path in ROOT.glob(pattern)]
    return {
        path.stem: str(path.with_suffix(".ko")).replace("/controls/", "/modules/")
        for path in paths
        if path.suffix in (".rs", ".c", ".sed") and "." not in path.stem
    }


@dataclass(frozen=True)
class Test:
    """A program that prints KTAP."""

    path: Path

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def on_host(self) -> bool:
        return self.path.parent in (SELFTESTS / "host", SELFTESTS / "tools")

    @property
    def tests_tools(self) -> bool:
        return self.path.parent == SELFTESTS / "tools"

    def _lines(self, key: str) -> list[str]:
        return re.findall(rf"^# {key}: (.*)$", self.path.read_text(), re.MULTILINE)

    def _headers(self, key: str) -> list[dict[str, str]]:
        return [dict(word.split("=") for word in line.split()) for line in self._lines(key)]

    @property
    def group(self) -> str:
        """A plain `make test` runs the group `library`."""
        usual = "tools" if self.tests_tools else "library"
        return next(iter(self._lines("group")), usual)

    @property
    def runs_alone(self) -> bool:
        return self._lines("runs") == ["alone"]

    def goals(self) -> set[str]:
        """Returns the goals that build each module which the test names.

        A user's own script gets every module, because it may work their names out. A test of the
        tools gets none, because the commands that it tests build what they need.
        """
        if self.path.parent.parent != SELFTESTS and self != LEAK_CHECK:
            return {"modules"}
        words = [] if self.group != "library" else re.findall(r"\w+", self.path.read_text())
        return {_module_goals()[word] for word in words if word in _module_goals()}

    def timeout(self, usual: int) -> int:
        return max([usual, *map(int, self._lines("timeout"))])

    def unmet_condition(self) -> str | None:
        """Returns why the test does not apply to the chosen configuration, or None if it does."""
        for header in self._headers("only"):
            for key, values in header.items():
                if key == "config":
                    if not has_option(values):
                        return f"only for CONFIG_{values}=y"
                elif key == "without":
                    if has_option(values):
                        return f"only for CONFIG_{values}=n"
                elif key == "crate":
                    metadata = Path(os.environ["KDIR"], "rust/libkernel.rmeta")
                    if values.encode() not in metadata.read_bytes():
                        return f"only for a `kernel` crate that has {values}"
                elif os.environ[_VARIABLES.get(key, key.upper())] not in values.split(","):
                    return f"only for {key.upper()}={values}"
        return None

    def machines(self) -> list[Machine]:
        """Returns the machines to run the test on.

        The default x86-64 machine boots through virtme-ng, unless the profile is a slow one. The
        others boot from an initramfs.
        """
        quick = os.environ["TARGET_ARCH"] == "x86_64" and os.environ["PROFILE"] in ("default", "up")
        named = [NAMED_BOARDS[name] for name in self._lines("board")]
        usual = not named and not self._lines("kopts")
        options = (*" ".join(self._lines("kopts")).split(), *kernel_options())
        hotplug = re.search(r"\b(set_online|io_hotplug)\b", self.path.read_text())
        serial = bool(hotplug and os.environ["ARCH_SERIAL_HOTPLUG"])
        machines = []
        for board in named or boards():
            for header in self._headers("vm") or [{}]:
                cpus, online = int(header.get("cpus", 4)), int(header.get("online", 0))
                virtme = quick and usual and (cpus, online) == (4, 0)
                machines.append(Machine(board, cpus, online, virtme, options, serial))
        return machines


# The leak check covers everything that ran in a boot, so it is the last test of each.
LEAK_CHECK = Test(SELFTESTS / "kmemleak.sh")


def select(wanted: str) -> list[Test]:
    """Returns the tests that `wanted` lists by name, pattern, group or path."""
    patterns = ("guest/*.sh", "host/*.[sp][hy]", "tools/*.[sp][hy]")
    known = [Test(path) for pattern in patterns for path in sorted(SELFTESTS.glob(pattern))]
    groups = sorted({test.group for test in known})
    chosen: list[Test] = []
    for word in wanted.replace(",", " ").split() or ["library"]:
        if word in groups:
            found = [test for test in known if test.group == word and not test.unmet_condition()]
        elif "/" in word and os.path.isfile(os.path.expanduser(word)):
            found = [Test(Path(word).expanduser().resolve())]
        else:
            found = [t for t in known if fnmatch.fnmatch(t.name, word) or t.path.name == word]
        if not found and word not in groups:
            names = " ".join([*groups, *(test.name for test in known)])
            raise SystemExit(f"katomic: TESTS names '{word[:80]}', which is not one of: {names}")
        chosen += [test for test in found if test not in chosen]
    if not chosen:
        raise SystemExit(f"katomic: TESTS={wanted[:80]} has no test for this configuration.")
    return chosen


if __name__ == "__main__":
    tests = [test for test in select(os.environ.get("TESTS", "")) if not test.unmet_condition()]
    goals = {goal for test in tests for goal in test.goals()}
    print(*["modules"] if "modules" in goals else sorted(goals))
