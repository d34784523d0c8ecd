#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
# only: arch=x86_64 profile=default backend=native
"""The table has every operation in the kernel's source, and docs/operations.md matches it."""

import os
import re
import subprocess
from pathlib import Path

from ktap import equal, finish
from operations.page import page
from operations.table import rows

ROOT, KSRC = Path(os.environ["ROOT"]), Path(os.environ["KSRC"])
names = {row.c_name.partition("/")[0] for row in rows()}


def defined(pattern, *paths):
    text = "".join((KSRC / path).read_text() for path in paths)
    return set(re.findall(pattern, text, re.MULTILINE))


def atomics_tbl():
    """Expands the file as its header describes."""
    for line in (KSRC / "scripts/atomic/atomics.tbl").read_text().splitlines():
        if line.strip() and not line.startswith("#"):
            name, meta = line.split()[:2]
            for letter in meta:
                base = {"R": f"{name}_return", "F": f"fetch_{name}"}.get(letter.upper(), name)
                every = ["_acquire", "_release", "_relaxed"] if letter.isupper() else []
                suffixes = {"l": ["_acquire"], "s": ["_release"]}.get(letter, every)
                yield from (base + suffix for suffix in ["", *suffixes])


operations = set(atomics_tbl())
equal("atomics.tbl defines 85 operations", 85, len(operations))
for prefix in ("atomic_", "atomic64_", "atomic_long_"):
    equal(f"the table has each {prefix}*", set(), {prefix + op for op in operations} - names)

local = defined(r"^#define (local_\w+)\(", "include/asm-generic/local.h")
equal("local.h defines 18 operations", 18, len(local))
equal("the table has each", set(), local - names)

bitops = defined(
    r"\b((?:__)?(?:test|set|clear|change)\w*_bit\w*)\b", "Documentation/atomic_bitops.txt"
)
for op in ("set", "clear", "change"):
    bitops |= {f"{prefix}{op}_bit" for prefix in ("", "__", "test_and_", "__test_and_")}
# __clear_bit_unlock is absent on purpose. Its store is not atomic, so it would need `&mut`, and
# then no other CPU could see the release.
equal("the table has each bit operation but one", {"__clear_bit_unlock"}, bitops - names)

this_cpu = defined(r"^#define (this_cpu_\w+)\(pcp", "include/linux/percpu-defs.h")
equal("percpu-defs.h defines 15 this_cpu operations", 15, len(this_cpu))
equal("the table has each", set(), this_cpu - names)

raw = defined(r"^#define (__this_cpu_\w+)\(pcp", "include/linux/percpu-defs.h")
equal("and each __this_cpu operation", set(), raw - names)

text = (ROOT / "docs/operations.md").read_text()
equal("docs/operations.md is up to date (it says how to regenerate it)", True, text == page())

# What the twins' own files define is scaffolding, unless the page explains it.
scaffolding = "".join((ROOT / "selftests/twins" / f).read_text() for f in ("twins.h", "context.rs"))
helpers = set(re.findall(r"(?:#define|fn|macro_rules!|__always_inline [\w ]+) (\w+)", scaffolding))
tables = "".join(re.findall(r"^\| .* \| .* \| .* \|$", text, re.MULTILINE))
shown = set(re.findall(r"\w+", " ".join(re.findall("`([^`]*)`", tables))))
explained = set(re.findall(r"`(\w+)`", re.sub(r"(?m)^\| .* \| .* \| .* \|$", "", text)))
equal("and shows no helper of the tests", set(), helpers & shown - explained - names)

# The source as rustdoc reads it.
source = subprocess.check_output(
    ["sed", "-E", "-f", ROOT / "scripts/targets/rustdoc/aliases.sed", *ROOT.glob("src/**/*.rs")],
    text=True,
)
searchable = set(re.findall(r"pub (?:unsafe )?fn (\w+)", source))
for aliases in re.findall(r"#\[doc\(alias(.*?)\]", source, re.DOTALL):
    searchable |= set(re.findall(r'"(\w+)"', aliases))
old = {
    f"smp_mb__{when}_{what}"
    for when in ("before", "after")
    for what in ("atomic_inc", "atomic_dec", "clear_bit")
}
equal(
    "each C name is a method or a doc alias",
    set(),
    (names | old | {"_atomic_dec_and_lock"}) - searchable,
)
suffixed = re.compile(r"atomic\w+_(relaxed|acquire|release)")
in_c = names | defined(r"^#define (atomic\w+)\(", "include/linux/atomic.h")
equal(
    "and no alias has an ordering suffix that C lacks",
    set(),
    set(filter(suffixed.fullmatch, searchable)) - in_c,
)
finish()
