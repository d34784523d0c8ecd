# SPDX-License-Identifier: GPL-2.0
"""Checks in LLVM IR that accesses are volatile or `asm!`, and that per-CPU ones cannot migrate."""

from collections.abc import Iterator

from operations.table import Row

from .flow import Function

# On these architectures a per-CPU operation takes several instructions. The patterns match what
# pins the task to its CPU, what unpins it, and what reads the CPU's offset or number. arm64 both
# pins and unpins with a store to the preemption count.
_PINNING = {
    "arm64": ("store volatile i32", "store volatile i32", "tpidr_el1"),
    "riscv64": (r'csrrci [^"]*sstatus, 2"', "csrs sstatus", r'"lw [^"\\]*\(tp\)"'),
}


def _unpinned(arch: str, function: Function, accesses: set[int]) -> Iterator[str]:
    pins, unpins, offsets = (function.matching(pattern) - accesses for pattern in _PINNING[arch])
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
    if arch in _PINNING and row.kind == "percpu" and not row.name.startswith("__"):
        yield from _unpinned(arch, function, accesses)
