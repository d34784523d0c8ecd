# SPDX-License-Identifier: GPL-2.0
"""Checks in LLVM IR that accesses are volatile or `asm!`, and that per-CPU ones cannot migrate."""

from collections.abc import Iterator

from operations.table import Row

from .architecture import Pinning, load
from .flow import Function


def _unpinned(pinning: Pinning, function: Function, accesses: set[int]) -> Iterator[str]:
    pins, unpins, offsets = (function.matching(pattern) - accesses for pattern in pinning)
    before = function.after({0}, pins)
    inside = function.after(before & pins, unpins)
    if not offsets or (offsets | accesses) & (before | function.after(inside & unpins, set())):
        yield "it finds or touches this CPU's instance while the task can migrate"


def faults(arch: str, row: Row, body: str) -> Iterator[str]:
    if row.kind in ("plain", "none"):
        return
    function = Function(body)
    accesses = set(function.operand_accesses())
    if accesses - function.matching("volatile|asm sideeffect"):
        yield "a plain access to the operand"
    pinning = load(arch).pinning
    if pinning and row.kind == "percpu" and not row.name.startswith("__"):
        yield from _unpinned(pinning, function, accesses)
