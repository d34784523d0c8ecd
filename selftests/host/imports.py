#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
# only: arch=x86_64 profile=default backend=native kernel=test series=usual
"""No Python in scripts/ imports anything from selftests/."""

import ast
import os
from collections.abc import Iterator
from pathlib import Path

from ktap import equal, finish

ROOT = Path(os.environ["ROOT"])
# Every name by which an import could reach selftests/, with that folder or the root on the path.
SELFTESTS = {"selftests"} | {
    path.stem for path in (ROOT / "selftests").iterdir() if path.is_dir() or path.suffix == ".py"
}


def imports(source: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            yield node.module


def from_selftests(source: str) -> list[str]:
    return [name for name in imports(source) if name.partition(".")[0] in SELFTESTS]


files = sorted((ROOT / "scripts").rglob("*.py"))
found = [(str(path), name) for path in files for name in from_selftests(path.read_text())]
equal("scripts/ has Python files", True, bool(files))
equal("none imports from selftests/", [], found)
equal(
    "control: both forms of import are noticed",
    ["ktap", "twins.generate"],
    from_selftests("import os, ktap\nfrom twins.generate import probes"),
)
finish()
