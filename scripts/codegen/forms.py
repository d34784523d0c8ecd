# SPDX-License-Identifier: GPL-2.0
"""Checks what the compiler chooses: the size of each access, and the form of its operands."""

import re
from collections.abc import Iterator

from operations.table import Row

from .analysis import Summary
from .listing import Insn

_ONCE = r"(atomic\w*|local|local64)_(read|set)\w*|READ_ONCE|WRITE_ONCE|smp_(load|store)_\w+"
_BYTES = {"b": 1, "h": 2, "w": 4, "d": 8, "x": 8}
_X86_BYTES = {"b": 1, "w": 2, "l": 4, "q": 8}


def _address(insn: Insn) -> str:
    """Returns the memory operand of a plain load or store that is not on the stack."""
    found = re.search(r"\[.*\]|\(.*\)", insn.args)
    if not found or insn.op.startswith(("lea", "nop")):
        return ""
    return "" if re.search(r"\b(r?sp|rbp|s0|x29|x18)\b", found[0]) else found[0]


def _width(arch: str, insn: Insn) -> int:
    if arch == "x86_64":
        return _X86_BYTES.get(re.sub(r"^mov[sz]?(?=.)", "", insn.op)[0], 0)
    if arch == "arm64":
        suffix = re.sub(r"^(ld|st)[alpu]*rs?", "", insn.op)
        return _BYTES.get(suffix or insn.args[0], 0)
    return _BYTES.get(insn.op[1], 0)


def _accesses(arch: str, code: Summary) -> list[int]:
    return [_width(arch, insn) for insn in code.reachable if _address(insn)]


def _update(code: Summary) -> list[str]:
    """The x86 instructions that touch the operand, without their choice of registers."""
    return [re.sub(r"%[er]\w+", "%", str(insn)) for insn in code.reachable if _address(insn)]


def faults(arch: str, row: Row, ours: Summary, c: Summary) -> Iterator[str]:
    """Yields where the compiler tore or merged an access, or chose other operands than for C."""
    if re.fullmatch(_ONCE, row.c_name.partition("/")[0]):
        mine, theirs = _accesses(arch, ours), _accesses(arch, c)
        if mine != theirs:
            yield f"accesses of {mine} bytes for {theirs}"
    if arch == "x86_64" and row.form in ("constant", "field", "element"):
        mine_text, their_text = _update(ours), _update(c)
        if mine_text != their_text:
            yield f"the form {mine_text} for {their_text}"
