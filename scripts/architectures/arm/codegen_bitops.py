# SPDX-License-Identifier: GPL-2.0
"""Follows C into arch/arm/lib/, where its atomic bit operations are routines in assembly."""

import functools
import re
from dataclasses import replace
from pathlib import Path

from codegen.listing import Insn, disassemble

_ROUTINE = r"_(test_and_)?(set|clear|change)_bit"
# The copies go beyond the end of any module.
_FIRST_COPY, _COPY_SIZE = 0x100_0000, 0x100


@functools.cache
def _routine(name: str, kdir: Path) -> list[Insn]:
    """Returns the routine, which is the first of its file."""
    file = kdir / "arch/arm/lib" / f"{re.sub('_and_|_', '', name)}.o"
    code = list(disassemble(file, "arm", "-j", ".text").values())
    return code[: next(at for at, insn in enumerate(code) if insn.op == "bx") + 1]


def with_routines(code: list[Insn], kdir: Path) -> list[Insn]:
    """Turns each call of a routine into a jump to a copy of it, which jumps back.

    So each path has the instructions that the CPU runs, no more and no fewer.
    """
    caller: list[Insn] = []
    copies: list[Insn] = []
    for at, insn in enumerate(code):
        call = re.fullmatch(r"b(l?)(\w\w)?", insn.op)
        if not (call and re.fullmatch(_ROUTINE, insn.symbol)):
            caller.append(insn)
            continue
        base = _FIRST_COPY + at * _COPY_SIZE
        caller.append(Insn(insn.address, f"b{call[2] or ''}", hex(base)))
        for step in _routine(insn.symbol, kdir):
            if step.op == "bne":
                step = replace(step, args=hex(base + int(step.args, 16)))
            elif step.op == "bx" and call[1]:
                step = replace(step, op="b", args=hex(code[at + 1].address))
            copies.append(replace(step, address=base + step.address))
    return caller + copies
