# SPDX-License-Identifier: GPL-2.0
"""extract_examples.py ROOT FILE...: prints the files' Rust examples as tests for a module."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path


def examples(path: Path) -> Iterator[tuple[int, str]]:
    """Yields the line number and the code of each example."""
    lines = path.read_text().splitlines()
    if path.suffix == ".rs":
        lines = [m[1] if (m := re.match(r"\s*//[/!] ?(.*)", line)) else "" for line in lines]
    wanted = "```" if path.suffix == ".rs" else "```rust"
    start = None
    for index, line in enumerate(lines):
        if start is None and line.startswith("```"):
            start = index
        elif start is not None and line == "```":
            if lines[start] == wanted:
                yield start + 1, "\n".join(lines[start + 1 : index])
            start = None


def main() -> None:
    root, *files = map(Path, sys.argv[1:])
    print("const EXAMPLES: &[Example] = &[")
    for path in files:
        for line, code in examples(path):
            print(f'("{path.relative_to(root)}:{line}", || {{\n{{\n{code}\n}}\nOk(())\n}}),')
    print("];")


if __name__ == "__main__":
    main()
