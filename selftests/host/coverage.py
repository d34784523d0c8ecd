#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
# only: arch=x86_64 profile=default backend=native
"""Each public operation is called by a row of the table, and its docs give that row's ordering."""

import os
import re
from pathlib import Path

from ktap import equal, finish
from operations.table import rows

SRC = Path(os.environ["ROOT"], "src")
# For each file, the kinds of row that can call its functions. The other files of sync/ get
# ANY_KIND.
KINDS = {
    "sync/atomic/flag.rs": "flag",
    "sync/atomic/raw.rs": "raw",
    "sync/bitops/found.rs": "found",
    "sync/refcount.rs": r"ref\d",
    "cpu/local/mod.rs": "local",
    "cpu/percpu/this_cpu.rs": "percpu",
    "cpu/percpu/raw_cpu.rs": "percpu",
}
ANY_KIND = "atomic|word|mask|refs|bit|idle|plain|search|none"
# Functions that promise neither atomicity nor an ordering. Every other one needs a row.
NO_PROMISE = (
    # They make or view a value, and access no shared memory.
    r"new|from_(ptr|raw|kernel)|as_(ptr|kernel|atomic)|get_mut|view(_mut)?|len|index|words_for"
    r"|io|timeout"
    # Searches that only read. The suite `searches` compares them with C's.
    r"|iter_\w+|find_next_and_bit"
)
# Files with only such functions.
NOT_ATOMIC = {
    # The suite `whole_bitmaps` compares these with C's.
    "sync/bitops/whole.rs",
    # These call C's wait queue functions, which do the ordering. The test `io_path` runs them.
    "sync/wait/queue.rs",
}
FUNCTION = re.compile(r"((?:^ *(?:///|#\[).*\n)*)^ *pub (?:const |unsafe )*fn (\w+)", re.MULTILINE)


def functions(text):
    """Returns the public functions that the reference shows, each with its docs."""
    # The methods of a public trait have no `pub` of their own, and `Found` lists its methods.
    text = re.sub(
        r"^pub trait \w+Ext\b.*?^}",
        lambda trait: trait[0].replace("    fn ", "    pub fn "),
        text,
        flags=re.MULTILINE | re.DOTALL,
    )
    found = {name: docs for docs, name in FUNCTION.findall(text) if "doc(hidden)" not in docs}
    return found | dict.fromkeys(re.findall(r"^ +(\w+) -> [\w()]+,$", text, re.MULTILINE), "")


def callers(file, name):
    kinds = KINDS.get(file, ANY_KIND)
    calls = re.compile(rf"(?<!\w){name}(\(|::<)")
    return [row for row in TABLE if re.fullmatch(kinds, row.kind) and calls.search(row.rust_shown)]


def without_rows(file, text):
    names = (name for name in functions(text) if not re.fullmatch(NO_PROMISE, name))
    return [name for name in names if not callers(file, name)]


def documented_orders(docs):
    """The orderings that come first after "Ordering:", or None if the docs name none."""
    said = re.search(r"Ordering: ([^.,]*)", re.sub(r"\s*///\s*", " ", docs))
    if not said:
        return None
    words = said[1].lower().replace("none", "relaxed").replace("only later stores", "relaxed")
    words = re.sub(r"\bany\b", "full acquire release relaxed", words)
    return set(re.findall("full|acquire|release|relaxed", words))


def misdescribed(file, text):
    """The functions whose rows have other orderings than their docs promise."""
    for name, docs in functions(text).items():
        own = callers(file, name)
        if own and documented_orders(docs) not in (None, {row.order.lower() for row in own}):
            yield name


TABLE = rows()
files = {str(path.relative_to(SRC)) for path in (SRC / "sync").rglob("*.rs")} | set(KINDS)
files -= NOT_ATOMIC
texts = {file: (SRC / file).read_text() for file in sorted(files)}
for file, text in texts.items():
    if functions(text):
        equal(f"each operation of {file} has a row", [], without_rows(file, text))
        equal("and its docs give that row's ordering", [], list(misdescribed(file, text)))

flag = "sync/atomic/flag.rs"
added = texts[flag] + "    pub fn fetch_or(&self) {}\n"
equal("control: a new method has none", ["fetch_or"], without_rows(flag, added))
refcount = "sync/refcount.rs"
added = texts[refcount].replace("    fn dec(", "    fn halve(")
equal("control: nor has a trait's", ["halve"], without_rows(refcount, added))
weaker = texts[refcount].replace("Ordering: release on success", "Ordering: full on success", 1)
equal("control: docs that promise more", ["dec_if_one"], list(misdescribed(refcount, weaker)))

users = [
    path for path in SRC.rglob("*.rs") if re.search(r"core::(\{[^;]*)?sync\b", path.read_text())
]
equal("the library does not use core::sync::atomic", [], users)
finish()
