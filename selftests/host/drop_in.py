#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""The kernel tree's own users of atomics compile with only their `use` line changed."""
# only: arch=x86_64 profile=default backend=native kernel=test

import os
import re
import subprocess
import tempfile
from pathlib import Path

from ktap import equal, finish, skip

ROOT, KSRC = Path(os.environ["ROOT"]), Path(os.environ["KSRC"])
NESTED = re.compile(r"(?<![\w:])(?:sync::)?atomic::(\{[^}]*\}|\w+),")


def switch(text):
    def move(statement):
        ours = [f"\nuse katomic::atomic::{names};" for names in NESTED.findall(statement[0])]
        return NESTED.sub("", statement[0]) + "".join(ours)

    text = text.replace("kernel::sync::atomic::", "katomic::atomic::")
    return re.sub(r"^use kernel::\{.*?^\};", move, text, flags=re.MULTILINE | re.DOTALL)


def compiles(folder, crate):
    (folder / "Kbuild").write_text(
        f"include $(KATOMIC)/scripts/Kbuild.katomic\nalways-y += {crate}.rust.o\n"
        f"RUSTFLAGS_{crate}.rust.o += $(katomic-rustflags)\n"
    )
    command = [ROOT / "scripts/kbuild.sh", os.environ["KDIR"], folder, "-s", "modules"]
    result = subprocess.run(command, capture_output=True, text=True)
    for line in result.stderr.splitlines()[:40]:
        print(f"# {line}")
    return result.returncode == 0


# The drivers that use atomics need bindings that the test kernel's configuration lacks.
users = re.compile(r"^(?!use core::).*atomic::", re.MULTILINE)
crates = [p for p in sorted(KSRC.glob("samples/rust/*.rs")) if users.search(p.read_text())]
if not crates and os.environ["KVER"] == "6.18":
    skip("the tree has users", "its samples use core's atomics")
else:
    equal("the tree has users", True, len(crates) >= 2)
with tempfile.TemporaryDirectory() as name:
    scratch = Path(name)
    for crate in crates:
        (scratch / crate.name).write_text(switch(crate.read_text()))
        switched = "use katomic::atomic::" in (scratch / crate.name).read_text()
        built = switched and compiles(scratch, crate.stem)
        equal(f"{crate.relative_to(KSRC)} compiles", True, built)

theirs = "".join(path.read_text() for path in (KSRC / "rust/kernel").rglob("*.rs"))
sources = (ROOT / "src/sync/atomic").glob("*.rs")
ours = "".join(path.read_text() for path in sources)
IMPL = re.compile(r"^ *(?:unsafe )?impl.*?(\w+) for (Atomic|AtomicFlag)\b", re.MULTILINE)
missing = set(IMPL.findall(theirs)) - set(IMPL.findall(ours))
equal("no trait of the kernel crate's atomics is missing", set(), missing)
finish()
