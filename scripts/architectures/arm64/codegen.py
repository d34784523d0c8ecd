# SPDX-License-Identifier: GPL-2.0
"""Describes arm64 to `make codegen`."""

import re
from collections.abc import Iterator
from pathlib import Path

from codegen.analysis import Summary
from codegen.architecture import Architecture, Assembly, Pinning
from codegen.isa import Effect, Flow, access, fence, transfer
from codegen.listing import Insn

from .codegen_alternatives import with_lse
from .codegen_differences import DIFFERENCES


class Arm64(Architecture):
    assembly = Assembly(
        touches_memory=r"\[|\b(d[ms]b|yield|tpidr_el1)\b",
        sets_flags=r"\b(adds|subs|ands|cmp|ccmp|tst)\b",
        flags_clobber="~{cc}",
        load_linked=r"\blda?xr[bh]?\b",
        store_conditional=r"\bstl?xr[bh]?\b",
        # Before `wfe` an exclusive load only arms the monitor.
        only_loads="wfe",
    )
    stack = "sp|x29|x18"
    # A store to the preemption count both pins and unpins.
    pinning = Pinning("store volatile i32", "store volatile i32", "tpidr_el1")
    objdump_options = ("--mattr=+lse,+rcpc",)
    differences = DIFFERENCES

    def variants(
        self, module: Path, code: dict[int, Insn], kdir: Path
    ) -> dict[str, dict[int, Insn]]:
        return {"LSE": with_lse(module, code, kdir), "LL/SC": code}

    def flow(self, insn: Insn, previous: Insn | None) -> Flow:
        return transfer(insn, "ret|brk", "blr?", "br?", r"b\.\w+|[ct]bn?z")

    def effect(self, insn: Insn) -> Effect | None:
        if insn.op in ("dmb", "dsb"):
            sets = {"ld": ("r", "rw"), "st": ("w", "w")}.get(insn.args[-2:], ("rw", "rw"))
            reach = [] if insn.args.startswith("ish") else ["dma"]
            reach += [] if insn.args.startswith(("ish", "osh")) else ["system"]
            reach += ["registers"] if insn.op == "dsb" else []
            # A barrier for a narrower domain than all CPUs orders nothing between them.
            return Effect("fence") if insn.args.startswith("nsh") else fence(*sets, *reach)
        if match := re.fullmatch(r"(?:(?:ld|st)(?:add|clr|set|eor)|swp|cas)(a)?(l)?[bh]?", insn.op):
            # With the zero register as its destination, the load does not acquire.
            discards = not insn.op.startswith("cas") and insn.args.split(", ")[1].endswith("zr")
            return access("rmw", match[1] and not discards, match[2])
        if match := re.fullmatch(r"ld(a)?xr[bh]?", insn.op):
            return access("ll", match[1], False)
        if match := re.fullmatch(r"st(l)?xr[bh]?", insn.op):
            return access("sc", False, match[1])
        if re.fullmatch(r"ldap?r[bh]?", insn.op):
            return access("load", True, False)
        return access("store", False, True) if re.fullmatch(r"stlr[bh]?", insn.op) else None

    def registers(self, insn: Insn) -> tuple[list[str], list[str]]:
        names = [f"x{number}" for number in re.findall(r"\b[wx](\d+)\b", insn.args)]
        outputs = 1 if self.flow(insn, None).target is None else 0
        return names[:outputs], names[outputs:]

    def width(self, insn: Insn) -> int:
        suffix = re.sub(r"^(ld|st)[alpu]*rs?", "", insn.op)
        return {"b": 1, "h": 2, "w": 4, "x": 8}.get(suffix or insn.args[0], 0)

    def count_steps(self, path: tuple[Insn, ...]) -> Iterator[str]:
        task: set[str] = set()
        for insn in path:
            first, base = insn.args.partition(",")[0], re.search(r"\[(x\d+)", insn.args)
            # The width matters, because the high half is the request to reschedule.
            yield f"{insn.op} {first[0]}" if base and base[1] in task else ""
            if "SP_EL0" in insn.args:
                task.add(first)
            elif not insn.op.startswith(("st", "cb", "tb", "cmp", "tst")):
                task.discard(first.replace("w", "x"))

    def sequence_faults(self, ours: Summary, model: Summary) -> Iterator[str]:
        """Yields a fault if what comes before a `wfe` is not C's, which could lose a wake-up."""
        mine, theirs = (
            sorted(set(re.findall(r"sevl wfe .*? wfe", " ".join(i.op for i in side.reachable))))
            for side in (ours, model)
        )
        if mine != theirs:
            yield f"it waits differently from C: {mine} for {theirs}"


ARCHITECTURE = Arm64()
