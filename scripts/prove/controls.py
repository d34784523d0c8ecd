# SPDX-License-Identifier: GPL-2.0
"""The controls: slightly weakened instruction sequences, which the proof must reject."""

import re
from dataclasses import dataclass, replace

from .steps import Steps, select


@dataclass(frozen=True)
class Control:
    """Weakens the steps of `row` on `targets`. `edits` is a list of `pattern>replacement`."""

    targets: str
    row: str
    edits: str

    def __str__(self) -> str:
        return f"{self.row} with {self.edits.replace('>', ' -> ')}"

    def weaken(self, steps: Steps) -> Steps:
        for edit in self.edits.split("; "):
            pattern, replacement = edit.split(">")
            if pattern == "dependency":
                steps = tuple(replace(step, source=None) for step in steps)
            else:
                steps = tuple(replace(s, op=re.sub(pattern, replacement, s.op)) for s in steps)
        return select(steps, [index for index, step in enumerate(steps) if step.op])


def _controls(targets: str, *pairs: tuple[str, str]) -> list[Control]:
    return [Control(targets, *pair) for pair in pairs]


# x86-64 has nothing weaker than an acquire or a release.
CONTROLS = (
    *_controls(
        "x86_64",
        ("atomic_inc", "lock >"),
        ("atomic_add_return", "lock >"),
        ("test_and_set_bit", "lock >"),
        ("smp_mb", "lock.*>"),
        ("smp_store_mb", "xchgq>movq to"),
    ),
    *_controls(
        "arm64 LSE",
        ("atomic_add_return", "ldaddal>ldadda"),
        ("atomic_add_return", "ldaddal>ldaddl"),
        ("atomic_add_return_acquire", "ldadda>ldadd"),
        ("atomic_add_return_release", "ldaddl>ldadd"),
        ("atomic_fetch_add_relaxed", "ldadd>stadd"),
        ("atomic_cmpxchg", "casal>casl"),
        ("atomic_read_acquire", "ldar>ldr"),
        ("atomic_set_release", "stlr>str"),
        ("atomic_read/dependent", "dependency>"),
        ("refcount_dec_and_test", "dmb ishld>"),
        ("smp_mb", "ish$>ishld"),
        ("smp_mb", "ish$>ishst"),
        ("smp_rmb", "dmb.*>"),
        ("smp_wmb", "dmb.*>"),
        ("smp_mb__before_atomic", "dmb.*>"),
        ("smp_mb__after_atomic", "dmb.*>"),
    ),
    *_controls(
        "arm64 LL/SC",
        ("atomic_add_return", "ldxr>ldaxr; dmb ish>"),
        ("atomic_add_return", "stlxr>stxr"),
        ("atomic_add_return_acquire", "ldaxr>ldxr"),
        ("atomic_add_return_release", "stlxr>stxr"),
        ("atomic_inc", "xr>r"),
        ("bit_spin_lock", "ldaxr>ldxr"),
        ("bit_spin_lock", "stlxr>stxr"),
    ),
    *_controls(
        "riscv64",
        ("atomic_add_return", "aqrl>aq"),
        ("atomic_add_return", "aqrl>rl"),
        ("atomic_add_return_acquire", "r, rw>r, r"),
        ("atomic_add_return_release", "rw, w>w, w"),
        ("atomic_cmpxchg", "fence.*>"),
        ("atomic_cmpxchg", ".rl>"),
        ("atomic_cmpxchg_relaxed", "lr.w>lw; sc.w>sw"),
        ("atomic_read_acquire", "r, rw>r, r"),
        ("atomic_set_release", "rw, w>w, w"),
        ("atomic_read/dependent", "dependency>"),
        ("refcount_dec_and_test", "dependency>"),
        ("bit_spin_lock", ".aq>"),
        ("bit_spin_lock", ".rl>"),
        ("smp_mb", "rw, rw>rw, w"),
        ("smp_rmb", "fence.*>"),
        ("smp_wmb", "fence.*>"),
        ("smp_mb__before_atomic", "fence.*>"),
        ("smp_mb__after_atomic", "fence.*>"),
    ),
)
