#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
# only: arch=x86_64 profile=default backend=native
"""Each folder of src/ names only itself and the folders that come after it in lib.rs, and no two
parts of service/ depend on each other."""

import graphlib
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


def expand(tree):
    """Returns the paths of a `use` tree such as `a::{b, c::d}`."""
    if group := re.search(r"([\w:]*)\{([^{}]*)\}", tree):
        paths = ",".join(group[1] + path.strip() for path in group[2].split(",") if path.strip())
        return expand(tree[: group.start()] + paths + tree[group.end() :])
    return [path.strip() for path in tree.split(",")]


def paths(text, module=()):
    """Yields each path into the crate as a list of segments, for a file of that module.

    An exported macro is left out, because it is expanded in the user's crate.
    """
    code = re.sub(r"//.*", "", text)
    code = re.sub(r"(?ms)^#\[macro_export\].*?^}", "", code)
    for found in re.finditer(r"(?<![\w:])(?:crate|super)::[\w:]*(?:\{[^;]*\}(?=;))?", code):
        for path in expand(found[0]):
            segments = re.findall(r"\w+", path)
            up = segments.count("super")
            yield [*module[: len(module) - up], *segments[up:]] if up else segments[1:]


def module_of(path):
    return [part for part in path.relative_to(SRC).with_suffix("").parts if part != "mod"]


def named(text):
    return {path[0] for path in paths(re.sub(r"\bsuper::", "", text)) if path}


def cycle(texts):
    """Returns parts of service/ that depend on each other, given the text of each file."""
    uses = {}
    for file, text in texts.items():
        module = module_of(file)
        parts = {path[1] for path in paths(text, module) if path[1:] and path[0] == "service"}
        uses.setdefault(module[1], set()).update(parts - {module[1]})
    try:
        graphlib.TopologicalSorter(uses).prepare()
    except graphlib.CycleError as error:
        return sorted(set(error.args[1]))
    return []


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
wrong = "macro_rules! m {\n    () => { use $crate::{compat::A, sync::atomic::B}; };\n}"
equal("control: so is one in a macro", ["sync"], misplaced("compat", wrong))

services = {path: path.read_text() for path in SRC.glob("service/**/*.rs") if module_of(path)[1:]}
equal("no two parts of service/ depend on each other", [], cycle(services))
for wrong in ("use crate::service::{name::x, timer::Y};", "fn f() { super::super::timer::g() }"):
    changed = services | {SRC / "service/lifetime/new.rs": wrong}
    equal(f"control: `{wrong}` makes a cycle", ["lifetime", "timer"], cycle(changed))
finish()
