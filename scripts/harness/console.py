# SPDX-License-Identifier: GPL-2.0
"""Reads the lines of a guest's console."""

import re

from .workspace import ROOT

# The guest's scripts print through the kernel's log, so that a kernel message cannot split one of
# their lines. Each such line starts with `@`.
_OUTPUT = re.compile(r"^(?:<\d+>)?(?:\[[^]]*\] ?)*@ ?(.*)$")
_PRIORITY = re.compile(r"^<(\d+)>")
_FAULTS = (ROOT / "selftests/faults").read_text().splitlines()
_SPLAT = re.compile("|".join(line for line in _FAULTS if not line.startswith("#")))


def script_output(line: str) -> str | None:
    """Returns the text of a console line that a script printed, or None for the kernel's own."""
    match = _OUTPUT.match(line)
    return match[1] if match else None


def is_splat(line: str) -> bool:
    """Tells whether a line of the kernel's is a warning or worse, and reports a fault."""
    if (priority := _PRIORITY.match(line)) and int(priority[1]) % 8 > 4:
        return False
    return script_output(line) is None and bool(_SPLAT.search(line))
