# SPDX-License-Identifier: GPL-2.0
"""Prints docs/operations.md, which is introduction.md.in followed by the table's sections."""

from pathlib import Path

from .table import ACCESSES, WIDTHS, Row, sections

_INTRODUCTION = Path(__file__).with_name("introduction.md.in")


def _ordering(row: Row) -> str:
    words = ACCESSES[row.access].format(row.order.lower())
    return words.replace("relaxed on success", "relaxed").replace("relaxed", "none")


def _line(row: Row) -> str:
    cells = (row.c_shown, row.rust_shown, _ordering(row))
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def page() -> str:
    """Returns the page. It shows each operation in its first width only."""
    lines = _INTRODUCTION.read_text().splitlines()
    for section in sections()[1:]:
        lines += ["", f"## {section.title}", "", *section.introduction]
        lines += ["", "| C | Rust | Ordering |", "| --- | --- | --- |"]
        lines += [_line(row) for row in section.rows if row.width == WIDTHS[row.kind][0]]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(page(), end="")
