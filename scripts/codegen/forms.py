# SPDX-License-Identifier: GPL-2.0
"""Checks what the compiler chooses: the size of each access, and the form of its operands."""

import re
from collections.abc import Iterator

from operations.table import Row

from .analysis import Summary
from .architecture import Architecture, load
from .listing import Insn

_ONCE = r"(atomic\w*|local|local64)_(read|set)\w*|READ_ONCE|WRITE_ONCE|smp_(load|store)_\w+"


def memory_accesses(arch: Architecture, code: Summary) -> Iterator[Insn]:
    """Yields each instruction with a memory operand that is not on the stack."""
    for insn in code.reachable:
        found = re.search(r"\[.*\]|\(.*\)", insn.args)
        if found and not re.search(rf"\b({arch.stack})\b", found[0]) and arch.accesses_memory(insn):
            yield insn


def faults(arch: str, row: Row, ours: Summary, c: Summary) -> Iterator[str]:
    """Yields where the compiler tore or merged an access, or chose other operands than for C."""
    architecture = load(arch)
    if re.fullmatch(_ONCE, row.c_name.partition("/")[0]):
        mine, theirs = (
            [architecture.width(insn) for insn in memory_accesses(architecture, side)]
            for side in (ours, c)
        )
        if mine != theirs:
            yield f"accesses of {mine} bytes for {theirs}"
    yield from architecture.operand_faults(row, ours, c)
