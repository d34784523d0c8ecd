# SPDX-License-Identifier: GPL-2.0
"""Describes riscv64 to `make codegen`."""

import re
from collections.abc import Iterator
from dataclasses import replace

from codegen.architecture import Architecture, Assembly, Pinning
from codegen.differences import (
    GUARDS_IN_C,
    READ_WITHOUT_INTERRUPTS,
    UNORDERED_LOCAL,
    Difference,
    allow_extra,
)
from codegen.isa import Effect, Flow, access, fence, transfer
from codegen.listing import Insn

_DIFFERENCES = (
    UNORDERED_LOCAL,
    GUARDS_IN_C,
    READ_WITHOUT_INTERRUPTS,
    Difference(
        rows="bit_spin_trylock",
        reason="the compiler keeps one copy of preempt_enable() for each outcome",
        change=allow_extra(7),
    ),
)


class Riscv64(Architecture):
    assembly = Assembly(
        touches_memory=r"\(|\bfence\b|\bsstatus\b|\.insn",
        load_linked=r"\blr\.[wd]\b",
        store_conditional=r"\bsc\.[wd]\b",
    )
    stack = "sp|s0"
    pinning = Pinning(r'csrrci [^"]*sstatus, 2"', "csrs sstatus", r'"lw [^"\\]*\(tp\)"')
    objdump_options = ("--mattr=+m,+a,+c",)
    differences = _DIFFERENCES

    def flow(self, insn: Insn, previous: Insn | None) -> Flow:
        # An `auipc` carries the name of a call's target.
        if not insn.symbol and previous and previous.op == "auipc":
            insn = replace(insn, symbol=previous.symbol)
        return transfer(insn, "ret|unimp|ebreak", "jalr?", "jr?", "b(eq|ne|lt|ge|gt|le)[uz]?")

    def effect(self, insn: Insn) -> Effect | None:
        if insn.op == "fence":
            return fence(*(insn.args or "iorw, iorw").split(", "))
        if match := re.fullmatch(r"(amo\w+|lr|sc)\.[bhwd]\.?(aq)?(rl)?", insn.op):
            return access({"lr": "ll", "sc": "sc"}.get(match[1], "rmw"), match[2], match[3])
        return None

    def registers(self, insn: Insn) -> tuple[list[str], list[str]]:
        names = re.findall(r"\b[ast]\d+\b", insn.args)
        outputs = 1 if self.flow(insn, None).target is None else 0
        return names[:outputs], names[outputs:]

    def width(self, insn: Insn) -> int:
        return {"b": 1, "h": 2, "w": 4, "d": 8}.get(insn.op[1], 0)

    def count_steps(self, path: tuple[Insn, ...]) -> Iterator[str]:
        return ("count" if re.match(r"sw .*\(tp\)", str(insn)) else "" for insn in path)


ARCHITECTURE = Riscv64()
