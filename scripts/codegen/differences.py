# SPDX-License-Identifier: GPL-2.0
"""Lists where our machine code differs from C's on purpose, and what is required there instead."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

from .analysis import Effects, Summary
from .isa import Effect


class Check(Enum):
    """The comparisons with C that a row can be exempted from. Its ordering is always checked."""

    COST = auto()  # Ours is not much longer than C's, and makes no call that C does not.
    OPERANDS = auto()  # Ours has the same sizes of access, immediates and offsets.
    PREEMPTION = auto()  # Ours disables preemption where C does.


@dataclass(frozen=True)
class Rules:
    """What the row `name` must satisfy. `c_row` looks up the C twin of any row.

    It must have the atomic instructions and barriers of `model`. It may be `extra` instructions
    longer than other rows may, and may call what matches `rare_calls` outside its usual path.
    """

    name: str
    c_row: Callable[[str], Summary]
    model: Summary
    checks: frozenset[Check] = frozenset(Check)
    extra: int = 0
    rare_calls: str = ""


Change = Callable[[Rules], Rules]


@dataclass(frozen=True)
class Difference:
    """On the targets that match `targets`, `change` applies to the rows that match `rows`."""

    targets: str
    rows: str
    reason: str
    change: Change


def _skip(check: Check) -> Change:
    return lambda rules: replace(rules, checks=rules.checks - {check})


def _allow_extra(instructions: int) -> Change:
    return lambda rules: replace(rules, extra=rules.extra + instructions)


def _allow_rare_calls(pattern: str) -> Change:
    return lambda rules: replace(rules, rare_calls=f"{rules.rare_calls}|{pattern}")


def _all(*changes: Change) -> Change:
    def apply(rules: Rules) -> Rules:
        for change in changes:
            rules = change(rules)
        return rules

    return apply


def _order_like(name: str) -> Change:
    return lambda rules: replace(rules, model=rules.c_row(name))


def _order_like_fetch_sub(rules: Rules) -> Rules:
    return _order_like(re.sub("(sub|dec)_return", "fetch_sub", rules.name))(rules)


def _order_like_read_then_release(rules: Rules) -> Rules:
    read, update = rules.c_row("atomic_read"), rules.c_row("atomic_cmpxchg_release")
    success, effects = read.success + update.success, read.effects | update.effects
    return replace(rules, model=replace(read, success=success, effects=effects))


def _order_like_c(edit: Callable[[Effects], Effects]) -> Change:
    """Requires C's own atomic instructions and barriers, after `edit` has changed each path's."""

    def apply(rules: Rules) -> Rules:
        c = rules.model
        success, failure = edit(c.success), edit(c.failure)
        # `effects` is a set, with no sequence to edit, so each of its members is edited alone.
        effects = frozenset(success).union(*(edit((one,)) for one in c.effects))
        return replace(rules, model=replace(c, success=success, failure=failure, effects=effects))

    return apply


def _without_ordering(effects: Effects) -> Effects:
    kept = (effect for effect in effects if effect.kind != "fence")
    return tuple(effect if effect.kind == "load" else Effect(effect.kind) for effect in kept)


def _without_loads(effects: Effects) -> Effects:
    return tuple(effect for effect in effects if effect.kind != "load")


def _first_only(effects: Effects) -> Effects:
    return effects[:1]


def _without_loads_but_the_second(effects: Effects) -> Effects:
    loads = [at for at, effect in enumerate(effects) if effect.kind == "load"]
    return tuple(effect for at, effect in enumerate(effects) if at not in loads[:1] + loads[2:])


_ACQUIRED_COUNT = "with LTO, C loads the preemption count with an acquire that nothing needs"

DIFFERENCES = (
    Difference(
        targets="arm64 .*|riscv64",
        rows=r"local(64)?_(?!read|irq|bh)\S+",
        reason="local_t promises no order between CPUs, but C maps it to ordered atomics",
        change=_order_like_c(_without_ordering),
    ),
    Difference(
        targets="arm64 LSE",
        rows=r"atomic_(sub|dec)_return(_acquire|_release|_relaxed)",
        reason="C's 32-bit LSE code ignores the suffix and orders fully; its 64-bit code does not",
        change=_order_like_fetch_sub,
    ),
    Difference(
        targets="arm64 .*",
        rows=r"this_cpu_(?!ptr|read)\S+|get_cpu_var|preempt_disable",
        reason=_ACQUIRED_COUNT,
        change=_order_like_c(_without_loads),
    ),
    Difference(
        targets="arm64 .*",
        rows=r"this_cpu_read\S*",
        reason=f"{_ACQUIRED_COUNT}; one load is the operand's",
        change=_order_like_c(_first_only),
    ),
    Difference(
        targets="arm64 .*",
        rows="bit_spin_(try)?lock",
        reason=f"{_ACQUIRED_COUNT}; the second load is the bit's",
        change=_order_like_c(_without_loads_but_the_second),
    ),
    Difference(
        targets="arm64 .*",
        rows="take_each",
        reason="it skips empty words with a search's load, which LTO does not make an acquire",
        change=_order_like_c(_without_loads),
    ),
    Difference(
        targets="x86_64",
        rows=r"test_bit(_acquire|/found)?|bit_spin_lock",
        reason="a load and a shift are longer than C's bt on memory, and several times as fast",
        change=_skip(Check.COST),
    ),
    Difference(
        targets="x86_64",
        rows="local_bh_disable|local_irq_save",
        reason="guards may be dropped in any order, so ours also checks for deferred work",
        change=_all(
            _order_like_c(_without_loads),
            _allow_extra(20),
            _allow_rare_calls(r"katomic_(irq_\w+|softirq_run_pending)|\w*preempt_schedule\w*"),
        ),
    ),
    Difference(
        targets="arm64 .*|riscv64",
        rows="local_bh_disable|local_irq_save",
        reason="ours calls C, because guards may be dropped in any order and context",
        change=_all(_order_like_c(_without_loads), _skip(Check.COST)),
    ),
    Difference(
        targets=".*",
        rows=r"find_\w+|bitmap_\w+",
        reason="the search is inline, where C calls lib/find_bit.c",
        change=_skip(Check.COST),
    ),
    Difference(
        targets="x86_64",
        rows=r"atomic(64|_long)?_(add/constant|inc/field)",
        reason="asm! has no memory operand, and no operand that is an immediate when it can be",
        change=_skip(Check.OPERANDS),
    ),
    Difference(
        targets="x86_64",
        rows=r"atomic(64|_long)?_dec_if_positive|atomic_dec_and_wake_up|refcount_\w+_not_zero\w*",
        reason="asm! cannot hand a flag to Rust, so the result is compared or tested again",
        change=_allow_extra(2),
    ),
    Difference(
        targets=".*",
        rows=r"wait_\w+",
        reason="a wait checks its context, and sleeps through one C function for all its forms",
        change=_skip(Check.COST),
    ),
    Difference(
        targets="riscv64",
        rows=r"this_cpu_read(/\d+)?",
        reason="it disables interrupts, as the other this_cpu operations do, which is shorter",
        change=_skip(Check.PREEMPTION),
    ),
    Difference(
        targets="riscv64",
        rows="bit_spin_trylock",
        reason="the compiler keeps one copy of preempt_enable() for each outcome",
        change=_allow_extra(7),
    ),
    Difference(
        targets=".*",
        rows="take_each",
        reason="it visits each bit, where its twin returns the word",
        change=_skip(Check.COST),
    ),
    Difference(
        targets=".*",
        rows="refcount_dec_if_one",
        reason="it is inline, where C calls lib/refcount.c",
        change=_all(_order_like("atomic_cmpxchg_release"), _skip(Check.COST)),
    ),
    Difference(
        targets=".*",
        rows="refcount_dec_(not_one|and_lock)",
        reason="the fast path is inline, where C calls lib/refcount.c",
        change=_all(_order_like_read_then_release, _skip(Check.COST)),
    ),
    Difference(
        targets=".*",
        rows="atomic_dec_and_lock",
        reason="the fast path is inline, where C calls lib/dec_and_lock.c",
        change=_all(_order_like("atomic_add_unless"), _skip(Check.COST)),
    ),
)


def rules_for(target: str, name: str, c_row: Callable[[str], Summary]) -> Rules:
    """Starts from "the same as its C twin", and applies each difference that the row has."""
    rules = Rules(name, c_row, model=c_row(name))
    for difference in DIFFERENCES:
        if re.fullmatch(difference.targets, target) and re.fullmatch(difference.rows, name):
            rules = difference.change(rules)
    return rules
