# SPDX-License-Identifier: GPL-2.0
"""Checks in LLVM IR that an ordered operation keeps the compiler from moving plain accesses."""

import re
from collections.abc import Iterator

from operations.table import Row

from .flow import Function
from .ir import CLOBBERS_MEMORY

_ENTRY, _RETURN = "the entry", r"^\s*ret\b"


def merged_accesses(probe: str, earlier: bool = True, later: bool = True) -> Iterator[str]:
    """Yields each side on which the compiler merged a probe's plain accesses."""
    if earlier and not re.search(r"store i32 1111, ptr @\w*PROBE_STORED", probe):
        yield "the compiler moved an earlier store past it"
    if later and len(re.findall(r"load i32, ptr @\w*PROBE_LOADED", probe)) < 2:
        yield "the compiler moved a later load before it"


def _unguarded(body: str, first: str, second: str) -> bool:
    """Whether a path with no barrier leads from a line like `first` to one like `second`."""
    function = Function(body)
    starts = {0} if first == _ENTRY else function.matching(first)
    return bool(
        function.after(starts, function.matching(CLOBBERS_MEMORY)) & function.matching(second)
    )


def leaks_from_section(probe: str) -> Iterator[str]:
    """Yields a fault for each end of a guard's section past which a plain store could move."""
    inside = "store i32 1111"
    if _unguarded(probe, _ENTRY, inside) or _unguarded(probe, "store volatile", inside):
        yield "no compiler barrier begins the section"
    if _unguarded(probe, inside, rf"store volatile|{_RETURN}"):
        yield "no compiler barrier ends the section"


def misplaced_barriers(body: str, row: Row) -> Iterator[str]:
    """Yields where a volatile access has no compiler barrier on the side that its ordering needs.

    A probe cannot tell: a barrier on the wrong side keeps both of its plain accesses too.
    """
    if row.parts[0] not in ("load", "store"):
        return
    access = f"{row.parts[0]} volatile"
    if row.order == "Release" and _unguarded(body, _ENTRY, access):
        yield "no compiler barrier comes before its store"
    if row.orders_later and _unguarded(body, access, _RETURN):
        yield f"no compiler barrier comes after its {row.parts[0]}"


def faults(row: Row, probes: dict[str, str]) -> Iterator[str]:
    """Checks an ordered row as users' code has it: inlined, and in a function that is not."""
    for form in ("inlined", "called"):
        probe = probes[f"{form}_{row.symbol}"]
        for fault in merged_accesses(probe, row.orders_earlier, row.orders_later):
            yield f"{form}, {fault}"
    yield from misplaced_barriers(probes[f"inlined_{row.symbol}"], row)
    # This row drops its guard as soon as it has taken it, so a compiler barrier at one end would
    # hide a missing one at the other. A separate probe has a store inside the section.
    if row.name == "preempt_disable":
        yield from leaks_from_section(probes["under_preemption_guard"])
