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


# The C functions that begin and end the section of a guard. The compiler cannot see into them.
_CALLS_C = r"\bcall .*@(katomic_\w+|migrate_(dis|en)able)\("


def _unguarded(body: str, first: str, second: str, barrier: str = CLOBBERS_MEMORY) -> bool:
    """Whether a path with no barrier leads from a line like `first` to one like `second`."""
    function = Function(body)
    starts = {0} if first == _ENTRY else function.matching(first)
    return bool(function.after(starts, function.matching(barrier)) & function.matching(second))


def leaks_from_section(probe: str) -> Iterator[str]:
    """Yields a fault for each end of a guard's section past which a plain store could move."""
    inside, barrier = "store i32 1111", f"{CLOBBERS_MEMORY}|{_CALLS_C}"
    # An asm! that is no barrier may be the very one that begins or ends the section. A `callbr`
    # only chooses between the forms of an operation, so it is neither.
    edge = r"store volatile|\bcall .*\basm sideeffect (?!.*~\{memory\})"
    if inside not in probe:
        yield "the section has no store"
    if _unguarded(probe, _ENTRY, inside, barrier) or _unguarded(probe, edge, inside, barrier):
        yield "no compiler barrier begins the section"
    if _unguarded(probe, inside, f"{edge}|{_RETURN}", barrier):
        yield "no compiler barrier ends the section"


def guard_faults(probes: dict[str, str]) -> dict[str, list[str]]:
    """Checks each guard with a probe that has a store inside its section.

    A row cannot tell. It drops its guard at once, so a barrier at one end would hide a missing one
    at the other.
    """
    names = (name for name in probes if name.startswith("under_"))
    return {name: list(leaks_from_section(probes[name])) for name in names}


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
