# SPDX-License-Identifier: GPL-2.0
"""Reads operations.tbl, whose header gives its format."""

import re
from dataclasses import dataclass
from pathlib import Path

TABLE = Path(__file__).resolve().with_name("operations.tbl")
ORDERS = {"F": "Full", "A": "Acquire", "R": "Release", "X": "Relaxed"}
BITMAP_BITS = 200
CONSTANT_BITS = (0, 31, 63, 77, BITMAP_BITS - 1)


@dataclass(frozen=True)
class Width:
    """One type of operand."""

    c_value: str
    rust_value: str
    c_target: str
    prefix: str = ""
    tag: str = ""
    bit: int | None = None


_BITMAPS = [Width("long", "isize", "unsigned long")] + [
    Width("long", "isize", "unsigned long", tag=f"({bit})", bit=bit) for bit in CONSTANT_BITS
]
_CELLS = [Width("long", "isize", "long __percpu")] + [
    Width(f"u{bits}", f"u{bits}", f"u{bits} __percpu", tag=f"/{bits}") for bits in (8, 16, 32)
]
WIDTHS = {
    "atomic": [
        Width("int", "i32", "atomic_t", prefix="atomic_"),
        Width("s64", "i64", "atomic64_t", prefix="atomic64_"),
        Width("long", "isize", "atomic_long_t", prefix="atomic_long_"),
    ],
    "word": [
        # Unsigned in C, where riscv lets a negative byte's sign spill into its neighbours.
        Width("s8", "i8", "u8", tag="/8"),
        Width("s16", "i16", "u16", tag="/16"),
        Width("pointer", "*mut u8", "pointer", tag="/ptr"),
    ],
    "refs": [Width("int", "i32", "atomic_t")],
    **{f"ref{least}": [Width("int", "i32", "refcount_t")] for least in range(3)},
    "search": _BITMAPS[:1],
    "mask": [Width("long", "isize", "long")],
    "bit": _BITMAPS,
    "plain": _BITMAPS,
    "local": [
        Width("long", "isize", "local_t"),
        Width("s64", "i64", "local64_t", prefix="local64_"),
    ],
    "percpu": _CELLS,
    "guarded": _CELLS[:1],
    "none": [Width("long", "isize", "long")],
}


@dataclass(frozen=True)
class Row:
    """One operation in one width and one ordering."""

    kind: str
    c_name: str
    order: str
    result: str
    c_call: str
    rust_call: str
    width: Width

    @property
    def name(self) -> str:
        """C's name, with the width or the constant bit where the name does not tell it."""
        return self.c_name + self.width.tag

    @property
    def symbol(self) -> str:
        return re.sub(r"\W+", "_", self.name).rstrip("_")

    @property
    def form(self) -> str:
        """What tells the row from the plain one of its operation, if anything does."""
        return self.c_name.partition("/")[2]

    @property
    def is_documented(self) -> bool:
        """The forms of an atomic operation have no spelling of their own."""
        return not (self.form and self.kind == "atomic")

    @property
    def is_compiler_barrier(self) -> bool:
        """Whether the compiler must keep plain accesses on their side of the operation."""
        if self.kind == "local":
            return not self.c_name.endswith(("_read", "_set"))
        # On x86-64 these are empty; the operation beside them is the barrier.
        return self.order != "Relaxed" and not self.c_name.startswith(("smp_mb__", "virt_mb__"))


def rows() -> list[Row]:
    """Returns every row, in the table's order."""
    found = []
    for line in TABLE.read_text().splitlines():
        if not line.strip() or line.startswith("#"):
            continue
        kind, name, orders, result, c_call, rust_call = map(str.strip, line.split("|"))
        for width in WIDTHS[kind]:
            for letter in orders:
                order = ORDERS[letter]
                stem = name.removeprefix("local_") if width.prefix else name
                c_name = width.prefix + stem + ("" if letter == orders[0] else f"_{order.lower()}")
                calls = c_call.replace("@", c_name.partition("/")[0]), rust_call.replace("@", order)
                found.append(Row(kind, c_name, order, result, *calls, width))
    return found
