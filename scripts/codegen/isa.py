# SPDX-License-Identifier: GPL-2.0
"""What an instruction means for control flow and for ordering."""

import re
from dataclasses import dataclass

from .architecture import load
from .listing import Insn

LOCAL_FUNCTION = "a local function"


@dataclass(frozen=True)
class Effect:
    """An atomic instruction or a barrier. `orders` holds what it adds: acquire, release, ..."""

    kind: str  # rmw, ll, sc, load, store or fence
    orders: frozenset[str] = frozenset()

    def __str__(self) -> str:
        return ".".join([self.kind, *sorted(self.orders)])


@dataclass(frozen=True)
class Flow:
    """Where control can go after an instruction, and which function it calls, if any.

    `may_leave` marks a conditional return or tail call, which falls through if it is not taken.
    """

    falls_through: bool = True
    target: int | None = None
    callee: str = ""
    may_leave: bool = False


def access(kind: str, acquire: object, release: object) -> Effect:
    return Effect(kind, frozenset(["acquire"] * bool(acquire) + ["release"] * bool(release)))


def fence(before: str, after: str, *reach: str) -> Effect:
    """`reach` says what it orders beyond the ordinary accesses of CPUs."""
    return Effect("fence", frozenset([*(a + b for a in before for b in after), *reach]))


def transfer(insn: Insn, returns: str, calls: str, jumps: str, branches: str) -> Flow:
    """Finds an instruction's flow, given patterns for the mnemonics that transfer control."""
    if re.fullmatch(returns, insn.op):
        return Flow(falls_through=False)
    if not re.fullmatch(f"{calls}|{jumps}|{branches}", insn.op):
        return Flow()
    falls_through = not re.fullmatch(jumps, insn.op)
    address = re.search(r"0x[0-9a-f]+$", insn.args)
    if re.fullmatch(calls, insn.op) or insn.symbol or not address:
        return Flow(falls_through, callee=insn.symbol or LOCAL_FUNCTION)
    return Flow(falls_through, target=int(address[0], 16))


def effect(arch: str, insn: Insn) -> Effect | None:
    """Returns None for an instruction that is neither atomic nor ordering."""
    return load(arch).effect(insn)


def flow(arch: str, insn: Insn, previous: Insn | None) -> Flow:
    """`previous` matters where a call takes two instructions, and the first names its target."""
    return load(arch).flow(insn, previous)
