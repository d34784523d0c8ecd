# SPDX-License-Identifier: GPL-2.0
"""Reads operations.tbl, whose header gives its format."""

import re
from dataclasses import dataclass
from pathlib import Path

TABLE = Path(__file__).resolve().with_name("operations.tbl")
ORDERS = {"F": "Full", "A": "Acquire", "R": "Release", "X": "Relaxed"}
BITMAP_BITS = 200
CONSTANT_BITS = (0, 31, 63, 77, BITMAP_BITS - 1)
BITMAP_KINDS = ("bit", "idle", "found", "plain", "search")
# Each value of the column `access`, with its words in the manual. {} stands for the ordering.
ACCESSES = {
    "load": "{}",
    "chase": "{}",
    "store": "{}",
    "store+mb": "{}, then `smp_mb()`",
    "update": "{}",
    "update+mb": "{}, then `smp_mb()`",
    "update+acquire": "{}, and acquire at zero",
    "update+locked": "{}",
    "update+acquire+locked": "{}, and acquire at zero",
    "try": "{} on success",
    "lock": "{}, and release to unlock",
    "trylock": "{} on success, and release to unlock",
    "mb": "`smp_mb()`",
    "rmb": "`smp_rmb()`",
    "wmb": "`smp_wmb()`",
    "mb+atomic": "`smp_mb()` before an update",
    "atomic+mb": "`smp_mb()` after an update",
    "spinlock+mb": "`smp_mb()` after a lock",
    "compiler": "compiler only",
    "-": "{}",
}
_BARRIERS = {"mb", "rmb", "wmb", "lock", "trylock", "compiler"}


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
    "flag": [Width("bool", "bool", "flag_t", tag="/flag")],
    "raw": [Width("long", "isize", "long", tag="/raw")],
    "refs": [Width("int", "i32", "atomic_t")],
    **{f"ref{least}": [Width("int", "i32", "refcount_t")] for least in range(3)},
    "search": _BITMAPS[:1],
    "idle": _BITMAPS[:1],
    "found": [Width("long", "isize", "unsigned long", tag="/found")],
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
    access: str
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
    def parts(self) -> list[str]:
        """The words of `access`."""
        return self.access.split("+")

    @property
    def orders_earlier(self) -> bool:
        """Whether plain accesses that come before the operation must stay there."""
        return self.order in ("Full", "Release") or not _BARRIERS.isdisjoint(self.parts)

    @property
    def orders_later(self) -> bool:
        """Whether plain accesses that come after the operation must stay there."""
        later = _BARRIERS | {"acquire"}
        return self.order in ("Full", "Acquire") or not later.isdisjoint(self.parts)

    @property
    def is_probed(self) -> bool:
        """`smp_mb__after_spinlock` is left out, because the lock is its compiler barrier."""
        return (self.orders_earlier or self.orders_later) and "spinlock" not in self.parts


def rows() -> list[Row]:
    """Returns every row, in the table's order."""
    found = []
    for line in TABLE.read_text().splitlines():
        if not line.strip() or line.startswith("#"):
            continue
        kind, name, orders, access, result, c_call, rust_call = map(str.strip, line.split("|"))
        if access not in ACCESSES:
            raise SystemExit(f"katomic: {TABLE.name} gives {name} the unknown access '{access}'.")
        for width in WIDTHS[kind]:
            for letter in orders:
                order = ORDERS[letter]
                stem, slash, form = (
                    name.removeprefix("local_") if width.prefix else name
                ).partition("/")
                stem = width.prefix + stem + ("" if letter == orders[0] else f"_{order.lower()}")
                calls = c_call.replace("@", stem), rust_call.replace("@", order)
                found.append(Row(kind, stem + slash + form, order, access, result, *calls, width))
    return found
