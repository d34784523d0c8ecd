# SPDX-License-Identifier: GPL-2.0
"""Lists where our machine code for arm64 differs from C's on purpose."""

import re

from codegen.analysis import Effects
from codegen.differences import (
    GUARDS_IN_C,
    UNORDERED_LOCAL,
    Difference,
    Rules,
    order_like,
    order_like_c,
    without_loads,
)


def _order_like_fetch_sub(rules: Rules) -> Rules:
    return order_like(re.sub("(sub|dec)_return", "fetch_sub", rules.name))(rules)


def _first_only(effects: Effects) -> Effects:
    return effects[:1]


def _without_loads_but_the_second(effects: Effects) -> Effects:
    loads = [at for at, effect in enumerate(effects) if effect.kind == "load"]
    return tuple(effect for at, effect in enumerate(effects) if at not in loads[:1] + loads[2:])


_ACQUIRED_COUNT = "with LTO, C loads the preemption count with an acquire that nothing needs"

DIFFERENCES = (
    UNORDERED_LOCAL,
    GUARDS_IN_C,
    Difference(
        variant="LSE",
        rows=r"atomic_(sub|dec)_return(_acquire|_release|_relaxed)",
        reason="C's 32-bit LSE code ignores the suffix and orders fully; its 64-bit code does not",
        change=_order_like_fetch_sub,
    ),
    Difference(
        rows=r"this_cpu_(?!ptr|read)\S+|get_cpu_var|preempt_disable",
        reason=_ACQUIRED_COUNT,
        change=order_like_c(without_loads),
    ),
    Difference(
        rows=r"this_cpu_read\S*",
        reason=f"{_ACQUIRED_COUNT}; one load is the operand's",
        change=order_like_c(_first_only),
    ),
    Difference(
        rows="bit_spin_(try)?lock",
        reason=f"{_ACQUIRED_COUNT}; the second load is the bit's",
        change=order_like_c(_without_loads_but_the_second),
    ),
    Difference(
        rows="take_each",
        reason="it skips empty words with a search's load, which LTO does not make an acquire",
        change=order_like_c(without_loads),
    ),
)
