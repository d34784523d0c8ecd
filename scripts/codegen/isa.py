# SPDX-License-Identifier: GPL-2.0
"""What an instruction means for control flow and for ordering, on each architecture."""

import re
from dataclasses import dataclass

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
    """Where control can go after an instruction, and which function it calls, if any."""

    falls_through: bool = True
    target: int | None = None
    callee: str = ""


def _effect(kind: str, acquire: object, release: object) -> Effect:
    return Effect(kind, frozenset(["acquire"] * bool(acquire) + ["release"] * bool(release)))


def _fence(before: str, after: str, *reach: str) -> Effect:
    """`reach` says what it orders beyond the ordinary accesses of CPUs."""
    return Effect("fence", frozenset([*(a + b for a in before for b in after), *reach]))


def _x86_effect(insn: Insn) -> Effect | None:
    if insn.op == "mfence":
        return _fence("rw", "rw", "registers")
    if insn.op == "lock" and "(%rsp)" in insn.args:
        return _fence("rw", "rw")
    if insn.op == "lock" or (insn.op.startswith("xchg") and "(" in insn.args):
        return _effect("rmw", True, True)
    return {"lfence": _fence("r", "r"), "sfence": _fence("w", "w")}.get(insn.op)


def _arm64_effect(insn: Insn) -> Effect | None:
    if insn.op in ("dmb", "dsb"):
        sets = {"ld": ("r", "rw"), "st": ("w", "w")}.get(insn.args[-2:], ("rw", "rw"))
        reach = [] if insn.args.startswith("ish") else ["dma"]
        reach += [] if insn.args.startswith(("ish", "osh")) else ["system"]
        reach += ["registers"] if insn.op == "dsb" else []
        # A barrier for a narrower domain than all CPUs orders nothing between them.
        return Effect("fence") if insn.args.startswith("nsh") else _fence(*sets, *reach)
    if match := re.fullmatch(r"(?:(?:ld|st)(?:add|clr|set|eor)|swp|cas)(a)?(l)?[bh]?", insn.op):
        # With the zero register as its destination, the load does not acquire.
        discards = not insn.op.startswith("cas") and insn.args.split(", ")[1].endswith("zr")
        return _effect("rmw", match[1] and not discards, match[2])
    if match := re.fullmatch(r"ld(a)?xr[bh]?", insn.op):
        return _effect("ll", match[1], False)
    if match := re.fullmatch(r"st(l)?xr[bh]?", insn.op):
        return _effect("sc", False, match[1])
    if re.fullmatch(r"ldap?r[bh]?", insn.op):
        return _effect("load", True, False)
    return _effect("store", False, True) if re.fullmatch(r"stlr[bh]?", insn.op) else None


def _riscv_effect(insn: Insn) -> Effect | None:
    if insn.op == "fence":
        return _fence(*(insn.args or "iorw, iorw").split(", "))
    if match := re.fullmatch(r"(amo\w+|lr|sc)\.[bhwd]\.?(aq)?(rl)?", insn.op):
        return _effect({"lr": "ll", "sc": "sc"}.get(match[1], "rmw"), match[2], match[3])
    return None


def effect(arch: str, insn: Insn) -> Effect | None:
    """Returns None for an instruction that is neither atomic nor ordering."""
    return {"x86_64": _x86_effect, "arm64": _arm64_effect, "riscv64": _riscv_effect}[arch](insn)


# For each architecture: returns, calls, jumps and conditional branches.
_CONTROL = {
    "x86_64": (r"retq?|ud2|int3", r"callq?", r"jmpq?", r"j[a-z]+"),
    "arm64": (r"ret|brk", r"blr?", r"br?", r"b\.\w+|[ct]bn?z"),
    "riscv64": (r"ret|unimp|ebreak", r"jalr?", r"jr?", r"b(eq|ne|lt|ge|gt|le)[uz]?"),
}


def flow(arch: str, insn: Insn, previous: Insn | None) -> Flow:
    """`previous` matters on riscv64, where an `auipc` carries the name of a call's target."""
    returns, calls, jumps, branches = (re.fullmatch(p, insn.op) for p in _CONTROL[arch])
    symbol = insn.symbol or (previous.symbol if previous and previous.op == "auipc" else "")
    if returns or (jumps and symbol == "__x86_return_thunk"):
        return Flow(falls_through=False)
    if not (calls or jumps or branches):
        return Flow()
    address = re.search(r"0x[0-9a-f]+$", insn.args)
    if calls or symbol or not address:
        return Flow(falls_through=not jumps, callee=symbol or LOCAL_FUNCTION)
    return Flow(falls_through=not jumps, target=int(address[0], 16))
