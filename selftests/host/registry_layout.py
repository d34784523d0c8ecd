#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
# only: arch=x86_64 profile=default backend=native
"""The registry's types change only together with its TAG, because released modules share it."""

import hashlib
import os
import re
from pathlib import Path

from ktap import equal, finish

SRC = Path(os.environ["ROOT"], "src")
# Never change a line. For a new layout, change TAG in src/registry/mod.rs and add a line.
LAYOUTS = {
    "0x6b61_0002": "2edcd56c026d",
}
# The types with a fixed representation, and what their fields and array lengths are named by.
SHARED = re.compile(
    r"^#\[repr\(.*?^\}|^const BUCKETS.*?;|^[^\n]*type Map\b.*?;", re.MULTILINE | re.DOTALL
)


def digest(text):
    code = "".join(SHARED.findall(re.sub(r"//.*", "", text)))
    return hashlib.sha256(re.sub(r"pub(\(.*?\))?|\s", "", code).encode()).hexdigest()[:12]


source = "".join(path.read_text() for path in sorted(SRC.glob("registry/*.rs")))
tag = re.search(r"const TAG: c_int = (\w+);", source)[1]
equal(f"the layout is that of TAG {tag}", LAYOUTS.get(tag), digest(source))
for name, old, new in (
    ("a new field of the registry", "    spare_slots: List<", "    more: u8, spare_slots: List<"),
    ("a wider field of a record", "pinned: Cell<bool>", "pinned: Cell<u32>"),
    ("a new kind of hold", "    Borrowed,", "    Shared, Borrowed,"),
    ("a field of a list", "    listed: Cell<bool>,", ""),
    ("more buckets", "BUCKETS: usize = 64", "BUCKETS: usize = 128"),
):
    equal(f"control: {name} is seen", True, digest(source.replace(old, new)) != digest(source))
finish()
