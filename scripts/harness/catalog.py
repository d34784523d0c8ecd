# SPDX-License-Identifier: GPL-2.0
"""Finds the selftests, and reads from their headers where each one runs.

`# vm: cpus=40 online=3` names a machine other than the usual four CPUs, and may repeat.
`# board: pc` names an emulated board other than the architecture's usual ones.
`# only: profile=debug,rt config=SUSPEND` limits a test to those configurations.
`# only: series=usual` limits a test to the kernel series that a plain `make` uses.
`# kopts: nohz_full=1-3` adds to the kernel's command line.
`# runs: by name` marks a slow test, which runs only if TESTS names it, as `make test-all` does.
`# timeout: 3600` gives a test more time than the others have.
"""

import fnmatch
import os
import re
from dataclasses import dataclass
from pathlib import Path

from .machine import NAMED_BOARDS, Machine, boards
from .settings import kernel_options
from .workspace import ROOT

SELFTESTS = ROOT / "selftests"
_VARIABLES = {"arch": "TARGET_ARCH"}


@dataclass(frozen=True)
class Test:
    """A program that prints KTAP."""

    path: Path

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def on_host(self) -> bool:
        return self.path.parent == SELFTESTS / "host"

    def _lines(self, key: str) -> list[str]:
        return re.findall(rf"^# {key}: (.*)$", self.path.read_text(), re.MULTILINE)

    def _headers(self, key: str) -> list[dict[str, str]]:
        return [dict(word.split("=") for word in line.split()) for line in self._lines(key)]

    @property
    def is_usual(self) -> bool:
        """Whether a plain `make test` runs it."""
        return not self._lines("runs") and not self.unmet_condition()

    def timeout(self, usual: int) -> int:
        return max([usual, *map(int, self._lines("timeout"))])

    def unmet_condition(self) -> str | None:
        """Returns why the test does not apply to the chosen configuration, or None if it does."""
        for header in self._headers("only"):
            for key, values in header.items():
                if key == "config":
                    if not Path(os.environ["KDIR"], "include/config", values).exists():
                        return f"only for CONFIG_{values}=y"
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
        machines = []
        for board in named or boards():
            for header in self._headers("vm") or [{}]:
                cpus, online = int(header.get("cpus", 4)), int(header.get("online", 0))
                virtme = quick and usual and (cpus, online) == (4, 0)
                machines.append(Machine(board, cpus, online, virtme, options))
        return machines


def select(wanted: str) -> list[Test]:
    """Returns the tests that `wanted` lists by name, pattern or path, or else the usual ones."""
    paths = [*sorted(SELFTESTS.glob("guest/*.sh")), *sorted(SELFTESTS.glob("host/*.[sp][hy]"))]
    known = [Test(path) for path in paths]
    words = wanted.replace(",", " ").split()
    if not words:
        return [test for test in known if test.is_usual]
    chosen: list[Test] = []
    for word in words:
        if "/" in word and os.path.isfile(word):
            found = [Test(Path(word).resolve())]
        else:
            found = [t for t in known if fnmatch.fnmatch(t.name, word) or t.path.name == word]
        if not found:
            names = " ".join(test.name for test in known)
            raise SystemExit(f"katomic: TESTS names '{word[:80]}', which is not one of: {names}")
        chosen += [test for test in found if test not in chosen]
    return chosen
