# SPDX-License-Identifier: GPL-2.0
"""Describes x86-64 to `make codegen`."""

import re
from collections.abc import Iterator

from codegen.analysis import Summary
from codegen.architecture import Architecture, Assembly
from codegen.differences import (
    Check,
    Difference,
    all_of,
    allow_extra,
    allow_rare_calls,
    order_like_c,
    skip,
    without_loads,
)
from codegen.forms import memory_accesses
from codegen.isa import Effect, Flow, access, fence, transfer
from codegen.listing import Insn
from operations.table import Row

_DIFFERENCES = (
    Difference(
        rows=r"test_bit(_acquire|/found)?|bit_spin_lock",
        reason="a load and a shift are longer than C's bt on memory, and several times as fast",
        change=skip(Check.COST),
    ),
    Difference(
        rows="local_bh_disable|local_irq_save",
        reason="guards may be dropped in any order, so ours also checks for deferred work",
        change=all_of(
            order_like_c(without_loads),
            allow_extra(20),
            allow_rare_calls(r"katomic_(irq_\w+|softirq_run_pending)|\w*preempt_schedule\w*"),
        ),
    ),
    Difference(
        rows=r"atomic(64|_long)?_(add/constant|inc/field)",
        reason="asm! has no memory operand, and no operand that is an immediate when it can be",
        change=skip(Check.OPERANDS),
    ),
    Difference(
        rows=r"atomic(64|_long)?_dec_if_positive|atomic_dec_and_wake_up|refcount_\w+_not_zero\w*",
        reason="asm! cannot hand a flag to Rust, so the result is compared or tested again",
        change=allow_extra(2),
    ),
)


class X86(Architecture):
    assembly = Assembly(
        touches_memory=r"\(|fence|pause|\b(cli|sti)\b",
        sets_flags=r"\b(add|sub|inc|dec|and|or|xor|xadd|cmp|cmpxchg|test|bt[src]?)[bwlq]\b",
        flags_clobber="~{flags}",
        may_be_pure="this_cpu_off",
    )
    stack = "rsp|rbp"
    differences = _DIFFERENCES

    def parse(self, insn: Insn, previous: Insn) -> Insn:
        # The disassembler may give a prefix a line of its own.
        if previous.op == "lock" and not previous.args:
            return Insn(previous.address, "lock", f"{insn.op} {insn.args}")
        return insn

    def flow(self, insn: Insn, previous: Insn | None) -> Flow:
        if insn.op.startswith("jmp") and insn.symbol == "__x86_return_thunk":
            return Flow(falls_through=False)
        return transfer(insn, "retq?|ud2|int3", "callq?", "jmpq?", "j[a-z]+")

    def effect(self, insn: Insn) -> Effect | None:
        if insn.op == "mfence":
            return fence("rw", "rw", "registers")
        if insn.op == "lock" and "(%rsp)" in insn.args:
            return fence("rw", "rw")
        if insn.op == "lock" or (insn.op.startswith("xchg") and "(" in insn.args):
            return access("rmw", True, True)
        return {"lfence": fence("r", "r"), "sfence": fence("w", "w")}.get(insn.op)

    def updates(self, insn: Insn) -> bool:
        return super().updates(insn) or insn.op.startswith("cmpxchg")

    def accesses_memory(self, insn: Insn) -> bool:
        return not insn.op.startswith(("lea", "nop"))

    def width(self, insn: Insn) -> int:
        return {"b": 1, "w": 2, "l": 4, "q": 8}.get(re.sub(r"^mov[sz]?(?=.)", "", insn.op)[0], 0)

    def count_steps(self, path: tuple[Insn, ...]) -> Iterator[str]:
        return ("count" if insn.symbol == "__preempt_count" else "" for insn in path)

    def operand_faults(self, row: Row, ours: Summary, c: Summary) -> Iterator[str]:
        """Compares the instructions that touch the operand, apart from their registers."""
        mine, theirs = (
            [re.sub(r"%[er]\w+", "%", str(insn)) for insn in memory_accesses(self, side)]
            for side in (ours, c)
        )
        if row.form in ("constant", "field", "element") and mine != theirs:
            yield f"the form {mine} for {theirs}"


ARCHITECTURE = X86()
