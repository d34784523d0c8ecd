# SPDX-License-Identifier: GPL-2.0
"""Compares with C's how we update the preemption count, and how we wait with `wfe`."""

import itertools
import re
from collections.abc import Iterator

from . import isa
from .analysis import Summary
from .listing import Insn

_ATOMIC = "atomic"


def _count_steps(arch: str, path: tuple[Insn, ...]) -> Iterator[str]:
    """Yields each access to the preemption count, and each atomic update between them."""
    task: set[str] = set()
    for insn in path:
        effect, first = isa.effect(arch, insn), insn.args.partition(",")[0]
        if effect and effect.kind in ("rmw", "sc"):
            yield _ATOMIC
        elif insn.symbol == "__preempt_count" or re.match(r"sw .*\(tp\)", str(insn)):
            yield "count"
        elif (base := re.search(r"\[(x\d+)", insn.args)) and base[1] in task:
            # On arm64 the width matters, because the high half is the request to reschedule.
            yield f"{insn.op} {first[0]}"
        if "SP_EL0" in insn.args:
            task.add(first)
        elif not insn.op.startswith(("st", "cb", "tb", "cmp", "tst")):
            task.discard(first.replace("w", "x"))


def count_faults(arch: str, ours: Summary, c: Summary) -> Iterator[str]:
    """Yields a fault if we do not disable preemption as C does, or not around the same updates."""

    def steps(side: Summary) -> list[str]:
        groups = itertools.groupby(_count_steps(arch, side.success_path))
        return [each for step, run in groups for each in ([step] if step == _ATOMIC else run)]

    mine, theirs = steps(ours), steps(c)
    # Skip a row that updates the count in a C helper. differences.py has to allow that call.
    if set(theirs) - {_ATOMIC} and ours.callees <= c.callees and mine != theirs:
        yield f"its use of the preemption count differs from C's: {mine} for {theirs}"


def wait_faults(ours: Summary, c: Summary) -> Iterator[str]:
    """Yields a fault if what comes before a `wfe` is not C's, so that a wake-up could be lost."""

    def waits(side: Summary) -> set[str]:
        ops = " ".join(insn.op for insn in side.reachable)
        return set(re.findall(r"sevl wfe .*? wfe", ops))

    if waits(ours) != waits(c):
        yield f"it waits differently from C: {sorted(waits(ours))} for {sorted(waits(c))}"
