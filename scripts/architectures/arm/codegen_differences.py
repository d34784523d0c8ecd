# SPDX-License-Identifier: GPL-2.0
"""Lists where our machine code for 32-bit Arm differs from C's on purpose."""

from dataclasses import replace

from codegen.differences import (
    GUARDS_IN_C,
    READ_WITHOUT_INTERRUPTS,
    UNORDERED_LOCAL,
    Difference,
    Rules,
    allow_extra,
    order_like,
)


def _order_like_read(rules: Rules) -> Rules:
    return order_like(rules.name.replace("cond_", "").removesuffix("_relaxed"))(rules)


def _test_after_loop(rules: Rules) -> Rules:
    """Takes the test of the bit out of C's loop, and the condition off the change."""
    plain = {"orreq": "orr", "bicne": "bic"}
    code = (replace(i, op=plain.get(i.op, i.op)) for i in rules.model.reachable if i.op != "ands")
    return replace(rules, model=replace(rules.model, reachable=tuple(code)))


DIFFERENCES = (
    UNORDERED_LOCAL,
    GUARDS_IN_C,
    READ_WITHOUT_INTERRUPTS,
    Difference(
        rows=r"atomic64_cond_read_\w+",
        reason="it loads as atomic64_read does, because C's READ_ONCE() can tear without LPAE",
        change=_order_like_read,
    ),
    Difference(
        rows=r"test_and_(set|clear|change)_bit\b\S*|wait_on_bit_lock\w*|find_and_\w+_bit(_wrap)?",
        reason="it is inline and tests the bit after the loop, where C calls arch/arm/lib/",
        change=_test_after_loop,
    ),
    Difference(
        rows="atomic64_dec_unless_positive",
        reason="the compiler works the result out before the exchange, and not after it",
        change=allow_extra(2),
    ),
)
