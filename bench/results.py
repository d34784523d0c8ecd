# SPDX-License-Identifier: GPL-2.0
"""Reads the output of `make bench`."""

from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Case:
    """One line: nanoseconds for each contender, and the median ratio of ours to C."""

    c: float
    ours: float
    kernel_crate: float | None
    ratio: float


def parse(lines: Iterable[str]) -> dict[str, Case]:
    """Returns the cases by name."""
    cases = {}
    for line in lines:
        if line.strip() and not line.lstrip().startswith("#"):
            name, c, ours, theirs, ratio = line.split()
            kernel_crate = None if theirs == "-" else float(theirs)
            cases[name] = Case(float(c), float(ours), kernel_crate, float(ratio))
    return cases
