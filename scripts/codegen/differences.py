# SPDX-License-Identifier: GPL-2.0
"""Lists where our machine code differs from C's on purpose, and what is required there instead.

The differences that only one architecture has are in its folder of architectures/.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

from .analysis import Effects, Summary
from .architecture import load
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
    """`change` applies to the rows that match `rows`, in one variant of the code or in all."""

    rows: str
    reason: str
    change: Change
    variant: str = ""


def skip(check: Check) -> Change:
    return lambda rules: replace(rules, checks=rules.checks - {check})


def allow_extra(instructions: int) -> Change:
    return lambda rules: replace(rules, extra=rules.extra + instructions)


def allow_rare_calls(pattern: str) -> Change:
    return lambda rules: replace(rules, rare_calls=f"{rules.rare_calls}|{pattern}")


def all_of(*changes: Change) -> Change:
    def apply(rules: Rules) -> Rules:
        for change in changes:
            rules = change(rules)
        return rules

    return apply


def order_like(name: str) -> Change:
    return lambda rules: replace(rules, model=rules.c_row(name))


def _order_like_read_then_release(rules: Rules) -> Rules:
    read, update = rules.c_row("atomic_read"), rules.c_row("atomic_cmpxchg_release")
    success, effects = read.success + update.success, read.effects | update.effects
    code = read.reachable + update.reachable
    return replace(rules, model=replace(read, reachable=code, success=success, effects=effects))


def order_like_c(edit: Callable[[Effects], Effects]) -> Change:
    """Requires C's own atomic instructions and barriers, after `edit` has changed each path's."""

    def apply(rules: Rules) -> Rules:
        c = rules.model
        success, failure = edit(c.success), edit(c.failure)
        # `effects` is a set, with no sequence to edit, so each of its members is edited alone.
        effects = frozenset(success).union(*(edit((one,)) for one in c.effects))
        return replace(rules, model=replace(c, success=success, failure=failure, effects=effects))

    return apply


def without_ordering(effects: Effects) -> Effects:
    kept = (effect for effect in effects if effect.kind != "fence")
    return tuple(effect if effect.kind == "load" else Effect(effect.kind) for effect in kept)


def without_loads(effects: Effects) -> Effects:
    return tuple(effect for effect in effects if effect.kind != "load")


# Several architectures have these.
UNORDERED_LOCAL = Difference(
    rows=r"local(64)?_(?!read|irq|bh)\S+",
    reason="local_t promises no order between CPUs, but C maps it to ordered atomics",
    change=order_like_c(without_ordering),
)
GUARDS_IN_C = Difference(
    rows="local_bh_disable|local_irq_save",
    reason="ours calls C, because guards may be dropped in any order and context",
    change=all_of(order_like_c(without_loads), skip(Check.COST)),
)
READ_WITHOUT_INTERRUPTS = Difference(
    rows=r"this_cpu_read(/\d+)?",
    reason="it disables interrupts, as the other this_cpu operations do, which is shorter",
    change=skip(Check.PREEMPTION),
)

_EVERYWHERE = (
    Difference(
        rows=r"find_\w+|bitmap_\w+",
        reason="the search is inline, where C calls lib/find_bit.c",
        change=skip(Check.COST),
    ),
    Difference(
        rows=r"wait_\w+",
        reason="a wait checks its context, and sleeps through one C function for all its forms",
        change=skip(Check.COST),
    ),
    Difference(
        rows="take_each",
        reason="it visits each bit, where its twin returns the word",
        change=skip(Check.COST),
    ),
    Difference(
        rows="refcount_dec_if_one",
        reason="it is inline, where C calls lib/refcount.c",
        change=all_of(order_like("atomic_cmpxchg_release"), skip(Check.COST)),
    ),
    Difference(
        rows="refcount_dec_(not_one|and_lock)",
        reason="the fast path is inline, where C calls lib/refcount.c",
        change=all_of(_order_like_read_then_release, skip(Check.COST)),
    ),
    Difference(
        rows="atomic_dec_and_lock",
        reason="the fast path is inline, where C calls lib/dec_and_lock.c",
        change=all_of(order_like("atomic_add_unless"), skip(Check.COST)),
    ),
)


def differences(arch: str) -> tuple[Difference, ...]:
    return (*load(arch).differences, *_EVERYWHERE)


def rules_for(arch: str, variant: str, name: str, c_row: Callable[[str], Summary]) -> Rules:
    """Starts from "the same as its C twin", and applies each difference that the row has."""
    rules = Rules(name, c_row, model=c_row(name))
    for difference in differences(arch):
        if difference.variant in ("", variant) and re.fullmatch(difference.rows, name):
            rules = difference.change(rules)
    return rules
