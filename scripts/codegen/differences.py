# SPDX-License-Identifier: GPL-2.0
"""Where ours differs from C on purpose. No row goes unchecked: each is held to another model."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise

from .analysis import Effects, Summary
from .isa import Effect

UNORDERED = "C's, without its ordering"
WITHOUT_COUNT = "C's, without its loads of the preemption count"
READ_THEN_RELEASE = "atomic_read, and unless that refuses, atomic_cmpxchg_release"


@dataclass(frozen=True)
class Difference:
    """On `targets`, the rows that match `rows` differ from their C twins, in these ways.

    They order as the C row `model` does, if there is one. They may have `extra` more instructions
    than other rows may, or with `exempts_cost` any length and any calls. With `loses_operand` they
    may have a register where C has an immediate or an offset, and with `skips_count` they need not
    disable preemption where C does. They may call what matches `rare_calls`, but not on the
    usual path.
    """

    targets: str
    rows: str
    reason: str
    model: str = ""
    extra: int = 0
    exempts_cost: bool = False
    loses_operand: bool = False
    skips_count: bool = False
    rare_calls: str = ""


DIFFERENCES = (
    Difference(
        targets="arm64 .*|riscv64",
        rows=r"local(64)?_(?!read|irq|bh)\S+",
        model=UNORDERED,
        reason="local_t promises no order between CPUs, but C maps it to ordered atomics",
    ),
    Difference(
        targets="arm64 LSE",
        rows=r"(atomic)_(?:sub|dec)_return(_acquire|_release|_relaxed)",
        model=r"\1_fetch_sub\2",
        reason="C's 32-bit LSE code ignores the suffix and orders fully; its 64-bit code does not",
    ),
    Difference(
        targets="arm64 .*",
        rows=r"this_cpu_(?!ptr)\S+|get_cpu_var|preempt_disable|bit_spin_(try)?lock",
        model=WITHOUT_COUNT,
        reason="with LTO, C loads the preemption count with an acquire that nothing needs",
    ),
    Difference(
        targets="x86_64",
        rows=r"test_bit(_acquire|/found)?|bit_spin_lock",
        reason="a load and a shift are longer than C's bt on memory, and several times as fast",
        exempts_cost=True,
    ),
    Difference(
        targets="x86_64",
        rows="local_bh_disable|local_irq_save",
        model=WITHOUT_COUNT,
        reason="guards may drop in any order, so ours also looks for what another has left undone",
        extra=20,
        rare_calls=r"katomic_(irq_\w+|softirq_run_pending)|\w*preempt_schedule\w*",
    ),
    Difference(
        targets="arm64 .*|riscv64",
        rows="local_bh_disable|local_irq_save",
        model=WITHOUT_COUNT,
        reason="a call of C, because guards may drop in any order and context",
        exempts_cost=True,
    ),
    Difference(
        targets=".*",
        rows=r"find_\w+|bitmap_\w+",
        reason="the search is inline, where C calls lib/find_bit.c",
        exempts_cost=True,
    ),
    Difference(
        targets="x86_64",
        rows=r"atomic(64|_long)?_(add/constant|inc/field)",
        reason="asm! has no operand that is an address, or an immediate where there is one",
        loses_operand=True,
    ),
    Difference(
        targets="x86_64",
        rows=r"atomic(64|_long)?_dec_if_positive|atomic_dec_and_wake_up|refcount_\w+_not_zero\w*",
        reason="asm! cannot hand a flag to Rust, so the result is compared or tested again",
        extra=2,
    ),
    Difference(
        targets=".*",
        rows=r"wait_\w+",
        reason="a wait checks its context, and sleeps through one C function for all its forms",
        exempts_cost=True,
    ),
    Difference(
        targets="riscv64",
        rows=r"this_cpu_read(/\d+)?",
        reason="it disables interrupts, as the other this_cpu operations do, which is shorter",
        skips_count=True,
    ),
    Difference(
        targets="riscv64",
        rows="bit_spin_trylock",
        reason="the compiler keeps one copy of preempt_enable() for each outcome",
        extra=7,
    ),
    Difference(
        targets=".*",
        rows="take_each",
        reason="it visits each bit, where its twin returns the word",
        exempts_cost=True,
    ),
    Difference(
        targets=".*",
        rows="refcount_dec_if_one",
        model="atomic_cmpxchg_release",
        reason="it is inline, where C calls lib/refcount.c",
        exempts_cost=True,
    ),
    Difference(
        targets=".*",
        rows="refcount_dec_(not_one|and_lock)",
        model=READ_THEN_RELEASE,
        reason="the fast path is inline, where C calls lib/refcount.c",
        exempts_cost=True,
    ),
    Difference(
        targets=".*",
        rows="atomic_dec_and_lock",
        model="atomic_add_unless",
        reason="the fast path is inline, where C calls lib/dec_and_lock.c",
        exempts_cost=True,
    ),
)


def _unordered(effects: Effects, _: str) -> Effects:
    kept = (effect for effect in effects if effect.kind != "fence")
    return tuple(effect if effect.kind == "load" else Effect(effect.kind) for effect in kept)


def _without_count(effects: Effects, name: str) -> Effects:
    if name.startswith("this_cpu_read"):
        return effects[:1]
    if name.startswith("bit_spin_"):
        # The load of the bit itself is the one that an update follows.
        pairs = pairwise((*effects, Effect("load")))
        return tuple(this for this, after in pairs if (this.kind, after.kind) != ("load", "load"))
    return tuple(effect for effect in effects if effect.kind != "load")


def _then(first: Summary, second: Summary) -> Summary:
    success, effects = first.success + second.success, first.effects | second.effects
    return replace(first, success=success, effects=effects)


_CHANGES = {UNORDERED: _unordered, WITHOUT_COUNT: _without_count}


def differences_of(target: str, name: str) -> list[Difference]:
    return [
        d for d in DIFFERENCES if re.fullmatch(d.targets, target) and re.fullmatch(d.rows, name)
    ]


def model_for(name: str, differences: list[Difference], c_row: Callable[[str], Summary]) -> Summary:
    """Returns the ordering that the row `name`, which has those differences, must have."""
    c = c_row(name)
    difference = next((each for each in differences if each.model), None)
    if not difference:
        return c
    if difference.model == READ_THEN_RELEASE:
        return _then(c_row("atomic_read"), c_row("atomic_cmpxchg_release"))
    if not (change := _CHANGES.get(difference.model)):
        return c_row(re.sub(difference.rows, difference.model, name))
    success, failure = change(c.success, name), change(c.failure, name)
    # The other paths' effects have no order, so each is changed on its own.
    effects = frozenset(success).union(*(change((one,), name) for one in c.effects))
    return replace(c, success=success, failure=failure, effects=effects)
