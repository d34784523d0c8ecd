# SPDX-License-Identifier: GPL-2.0
"""Makes the backtraces in a kernel's log readable."""

import functools
import os
import re
import shutil
import subprocess
from pathlib import Path

_FRAME = re.compile(r"([\w.$]+)\+(0x[0-9a-f]+)/0x[0-9a-f]+ \[(\w+)")


def _output(*command: str | Path, text: str = "") -> str:
    return subprocess.run(command, input=text, capture_output=True, text=True, check=False).stdout


@functools.cache
def _functions(module: str) -> dict[str, tuple[Path, str, int]]:
    """Returns the file, section and address of each function of a module that can be found."""
    paths = [*Path(os.environ["MODULES"]).rglob("*.ko"), *Path().glob("*.ko")]
    found = {}
    for path in [path for path in paths if path.stem.replace("-", "_") == module][:1]:
        for line in _output("nm", "--format=sysv", "--defined-only", path).splitlines():
            if len(fields := [field.strip() for field in line.split("|")]) == 7:
                found[fields[0]] = path, fields[6], int(fields[1], 16)
    return found


def _sources(line: str) -> list[str]:
    """Returns the source of a module's frame, starting with the innermost inlined function."""
    frame = _FRAME.search(line)
    if not frame or " ? " in line or frame[1] not in _functions(frame[3]):
        return []
    path, section, start = _functions(frame[3])[frame[1]]
    # All but the faulting frame have a return address, which is just after the call.
    address = start + int(frame[2], 16) - (not re.search(r"\b(RIP|e?pc) ?:", line))
    text = _output("addr2line", "-fip", "-e", path, "-j", section, f"{address:#x}")
    places = re.findall(r"(\S+) at (\S+:[1-9]\d*)", text)
    # addr2line puts the module's folder before each name, even before those of katomic's files.
    folder = f"{path.resolve().parent}/"
    return [
        f"{' ' * 20}{os.path.normpath(at).removeprefix(folder)} in {name}" for name, at in places
    ]


def decode(log: list[str]) -> list[str]:
    """Demangles the names in `log`, and adds `file:line` below each frame of a module."""
    if not shutil.which("addr2line"):
        return log
    lines = [text for line in log for text in (re.sub(r"^<\d+>", "", line), *_sources(line))]
    return _output("c++filt", "--no-verbose", text="\n".join(lines)).splitlines() or lines
