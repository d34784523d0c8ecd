# SPDX-License-Identifier: GPL-2.0
"""Compares with C's how we update the preemption count."""

import itertools
from collections.abc import Iterator

from . import isa
from .analysis import Summary
from .architecture import load
from .listing import Insn

_ATOMIC = "atomic"


def _count_steps(arch: str, path: tuple[Insn, ...]) -> Iterator[str]:
    """Yields each access to the preemption count, and each atomic update between them."""
    for insn, step in zip(path, load(arch).count_steps(path), strict=True):
        effect = isa.effect(arch, insn)
        if effect and effect.kind in ("rmw", "sc"):
            yield _ATOMIC
        elif step:
            yield step


def count_faults(arch: str, ours: Summary, c: Summary) -> Iterator[str]:
    """Yields a fault if we do not disable preemption as C does, or not around the same updates."""

    def steps(side: Summary) -> list[str]:
        groups = itertools.groupby(_count_steps(arch, side.success_path))
        return [each for step, run in groups for each in ([step] if step == _ATOMIC else run)]

    mine, theirs = steps(ours), steps(c)
    # Skip a row that updates the count in a C helper. differences.py has to allow that call.
    if set(theirs) - {_ATOMIC} and ours.callees <= c.callees and mine != theirs:
        yield f"its use of the preemption count differs from C's: {mine} for {theirs}"
