# SPDX-License-Identifier: GPL-2.0
"""Checks in LLVM IR that an ordered operation keeps the compiler from moving plain accesses."""

import re
from collections.abc import Iterator

from twins.table import Row

from .ir import CLOBBERS_MEMORY


def merged_accesses(probe: str, earlier: bool = True, later: bool = True) -> Iterator[str]:
    """Yields each side on which the compiler merged a probe's plain accesses."""
    if earlier and not re.search(r"store i32 1111, ptr @\w*PROBE_STORED", probe):
        yield "the compiler moved an earlier store past it"
    if later and len(re.findall(r"load i32, ptr @\w*PROBE_LOADED", probe)) < 2:
        yield "the compiler moved a later load before it"


def _successors(lines: list[str]) -> list[list[int]]:
    """Returns, for each line of a function, the lines that can run next."""
    labels = {m[1]: at for at, line in enumerate(lines) if (m := re.match(r"(\S+):", line))}
    successors = []
    for at, line in enumerate(lines):
        targets = [labels[name] for name in re.findall(r'label %("[^"]*"|[\w.$-]+)', line)]
        # A blank line ends a block.
        successors.append(targets + ([at + 1] if line.strip() and at + 1 < len(lines) else []))
    return successors


def _unguarded(body: str, first: str, second: str) -> bool:
    """Whether a path with no barrier leads from a line like `first` to one like `second`."""
    lines = ["entry", *body.splitlines()]
    successors = _successors(lines)
    stack = [to for at, line in enumerate(lines) if re.search(first, line) for to in successors[at]]
    seen = set()
    while stack:
        if (at := stack.pop()) in seen or re.search(CLOBBERS_MEMORY, lines[at]):
            continue
        if re.search(second, lines[at]):
            return True
        seen.add(at)
        stack += successors[at]
    return False


def misplaced_barriers(body: str, row: Row) -> Iterator[str]:
    """Yields where a volatile access has no compiler barrier on the side that its ordering needs.

    A probe cannot tell: a barrier on the wrong side keeps both of its plain accesses too.
    """
    if row.parts[0] not in ("load", "store"):
        return
    access = f"{row.parts[0]} volatile"
    if row.order == "Release" and _unguarded(body, "^entry$", access):
        yield "no compiler barrier comes before its store"
    if row.orders_later and _unguarded(body, access, r"^\s*ret\b"):
        yield f"no compiler barrier comes after its {row.parts[0]}"


def faults(row: Row, probes: dict[str, str]) -> Iterator[str]:
    """Checks an ordered row as users' code has it: inlined, and in a function that is not."""
    for form in ("inlined", "called"):
        probe = probes[f"{form}_{row.symbol}"]
        for fault in merged_accesses(probe, row.orders_earlier, row.orders_later):
            yield f"{form}, {fault}"
    yield from misplaced_barriers(probes[f"inlined_{row.symbol}"], row)
