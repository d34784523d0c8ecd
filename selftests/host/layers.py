#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
# only: arch=x86_64 profile=default backend=native
"""Each folder of src/ names only itself and the folders that come after it in lib.rs."""

import os
import re
from pathlib import Path

from ktap import equal, finish

SRC = Path(os.environ["ROOT"], "src")
LAYERS = re.findall(r"^mod (\w+);", (SRC / "lib.rs").read_text(), re.MULTILINE)
# The path of an exported macro is always at the crate's root, so look up which layer defines it.
MACROS = {
    name: layer
    for layer in LAYERS
    for path in (SRC / layer).rglob("*.rs")
    for name in re.findall(r"#\[macro_export\][^{]*?macro_rules! (\w+)", path.read_text())
}


def named(text):
    """Yields the segment after `crate::` of each path, outside comments and exported macros."""
    code = re.sub(r"//.*", "", text)
    for found in re.finditer(r"(?<![$\w])crate::(?:(\w+)|\{([^;]*)\};)", code):
        names = found[1] or found[2]
        while "{" in names:
            names = re.sub(r"\{[^{}]*\}", "", names)
        yield from re.findall(r"(?:^|,)\s*(\w+)", names)


def misplaced(layer, text):
    return sorted(
        {MACROS.get(name, name) for name in named(text)} - set(LAYERS[LAYERS.index(layer) :])
    )


for layer in LAYERS:
    found = {str(path): misplaced(layer, path.read_text()) for path in (SRC / layer).rglob("*.rs")}
    equal(f"{layer}/ uses only the layers below it", {}, {k: v for k, v in found.items() if v})

wrong = "use crate::{\n    arch::{Arch, cpu},\n    cpu::smp,\n};\nfn f() { crate::atomic::g() }"
equal(
    "control: a higher layer and a re-export are found", ["atomic", "cpu"], misplaced("sync", wrong)
)
finish()
