# SPDX-License-Identifier: GPL-2.0
"""Reads operations.tbl, whose header gives its format."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

TABLE = Path(__file__).resolve().with_name("operations.tbl")
ORDERS = {"F": "Full", "A": "Acquire", "R": "Release", "X": "Relaxed"}
BITMAP_BITS = 200
CONSTANT_BITS = (0, 31, 63, 77, BITMAP_BITS - 1)
BITMAP_KINDS = ("bit", "idle", "found", "plain", "search")
# Each value of the column `access`, and how the manual describes it.
# {} stands for the ordering.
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
        # The C type is unsigned, because on riscv C's operations let the sign of a negative byte
        # spill into its neighbours.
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
    """One operation in one width and one ordering.

    `c_shown` and `rust_shown` are Markdown for the manual. `c_call` and `rust_call` are the code
    that the tests compile.
    """

    kind: str
    c_name: str
    order: str
    access: str
    result: str
    c_shown: str
    rust_shown: str
    c_call: str
    rust_call: str
    width: Width

    @property
    def name(self) -> str:
        """The C name, followed by the width or the constant bit number if the name lacks it."""
        return self.c_name + self.width.tag

    @property
    def symbol(self) -> str:
        return re.sub(r"\W+", "_", self.name).rstrip("_")

    @property
    def form(self) -> str:
        """The part of the name after the slash, such as `constant`, or an empty string."""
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
        """Whether probes.rs checks that the row is a compiler barrier.

        `smp_mb__after_spinlock` is left out, because the lock is its compiler barrier.
        """
        return (self.orders_earlier or self.orders_later) and "spinlock" not in self.parts


@dataclass
class Section:
    """A section of docs/operations.md. The first has no title, and is not shown."""

    title: str
    introduction: list[str] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)


def _tested_code(name: str, cell: str, test: str) -> str:
    """Returns `test` with the cell's pieces of code in the places of $1, $2 and so on."""
    pieces = re.findall("`([^`]*)`", cell)
    if set(re.findall(r"\$(\d)", test)) != {str(n + 1) for n in range(len(pieces))}:
        raise SystemExit(f"katomic: in {TABLE.name}, {name} must test all the code of: {cell}")
    return re.sub(r"\$(\d)", lambda number: pieces[int(number[1]) - 1], test)


def _expand(entry: str) -> Iterator[Row]:
    """Yields the rows of one line of the table, which comes with its indented lines."""
    line, *indented = entry.splitlines()
    kind, name, orders, access, result, *cells = map(str.strip, line.split(" | "))
    if access not in ACCESSES:
        raise SystemExit(f"katomic: {TABLE.name} gives {name} the unknown access '{access}'.")
    tests = {"C test": "$1", "Rust test": "$1"}
    for label, _, code in (each.strip().partition(": ") for each in indented):
        if label not in tests:
            raise SystemExit(f"katomic: {TABLE.name} gives {name} the unknown line '{label}'.")
        tests[label] = code
    c_cell, rust_cell = (cell if "`" in cell else f"`{cell}`" for cell in cells)
    for width, letter in itertools.product(WIDTHS[kind], orders):
        order = ORDERS[letter]
        stem, slash, form = (name.removeprefix("local_") if width.prefix else name).partition("/")
        stem = width.prefix + stem + ("" if letter == orders[0] else f"_{order.lower()}")
        c_shown, rust_shown = c_cell.replace("@", stem), rust_cell.replace("@", order)
        yield Row(
            kind=kind,
            c_name=stem + slash + form,
            order=order,
            access=access,
            result=result,
            c_shown=c_shown,
            rust_shown=rust_shown,
            c_call=_tested_code(name, c_shown, tests["C test"]),
            rust_call=_tested_code(name, rust_shown, tests["Rust test"]),
            width=width,
        )


def sections() -> list[Section]:
    """Returns the whole table."""
    found = [Section("")]
    for entry in re.findall(r"^[^#\s].*(?:\n[ \t]+\S.*)*", TABLE.read_text(), re.MULTILINE):
        if entry.startswith("= "):
            found.append(Section(entry[2:]))
        elif entry.startswith("> "):
            found[-1].introduction.append(entry[2:])
        else:
            found[-1].rows += _expand(entry)
    return found


def rows() -> list[Row]:
    """Returns every row, in the table's order."""
    return [row for section in sections() for row in section.rows]
