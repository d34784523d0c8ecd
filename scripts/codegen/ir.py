# SPDX-License-Identifier: GPL-2.0
"""Checks in LLVM IR what machine code cannot show: what each `asm!` tells the compiler."""

import re
from collections.abc import Iterator

# For each architecture: the instructions that need a memory clobber, those that set the flags, and
# the name of the flags' clobber.
_RULES = {
    "x86_64": (
        r"\(|fence|pause|\b(cli|sti)\b",
        r"\b(add|sub|inc|dec|and|or|xor|xadd|cmp|cmpxchg|test|bt[src]?)[bwlq]\b",
        "~{flags}",
    ),
    "arm64": (r"\[|\b(d[ms]b|yield|tpidr_el1)\b", r"\b(adds|subs|ands|cmp|ccmp|tst)\b", "~{cc}"),
    "riscv64": (r"\(|\bfence\b|\bsstatus\b|\.insn", r"$^", ""),
}
_LOAD_LINKED = r"\b(lda?xr[bh]?|lr\.[wd])\b"
_STORE_CONDITIONAL = r"\b(stl?xr[bh]?|sc\.[wd])\b"
# The `asm!` that reads the per-CPU offset is the only one that may be `pure` and `readonly`.
_READ_ONLY = "this_cpu_off"
# An `asm!` that is a compiler barrier. A `readonly` one has the clobber too, but is also `pure`.
CLOBBERS_MEMORY = r"\basm sideeffect .*~\{memory\}"


def functions(text: str) -> dict[str, str]:
    """Returns the bodies of the functions that the IR defines."""
    return dict(re.findall(r"^define [^@]*@(\w+)\((.*?)^}", text, re.MULTILINE | re.DOTALL))


def asm_faults(arch: str, body: str) -> Iterator[str]:
    """Yields each untrue or unsafe claim of the function's `asm!` blocks."""
    memory, flags, flags_clobber = _RULES[arch]
    for keywords, raw, constraints in re.findall(r'\basm ([a-z ]*)"([^"]*)", "([^"]*)"', body):
        # Lines that start with a dot are directives, but `.insn` makes an instruction.
        text = "\n".join(line for line in raw.split(r"\0A") if not re.match(r"\.(?!insn)", line))
        if re.search(memory, text):
            if "~{memory}" not in constraints:
                yield "an asm! claims nomem but touches memory"
            if "sideeffect" not in keywords and _READ_ONLY not in text:
                yield "an asm! claims to be pure but touches memory"
        if re.search(flags, text) and flags_clobber not in constraints:
            yield "an asm! claims preserves_flags but sets them"
        # Before `wfe` an exclusive load only arms the monitor.
        loads = 0 if "wfe" in text else len(re.findall(_LOAD_LINKED, text))
        if loads != len(re.findall(_STORE_CONDITIONAL, text)):
            yield "an LL/SC pair is split over two asm! blocks"
        if loads and re.search(r"(^|,)=(?!&)", constraints):
            yield "an output of an LL/SC loop may share a register with an input"


def atomic_faults(body: str) -> Iterator[str]:
    """Yields each use of LLVM's own atomics, which it may optimise in ways that LKMM forbids."""
    pattern = r"^\s*(?:\S+ = )?(atomicrmw|cmpxchg|fence|(?:load|store) atomic)\b"
    for name in sorted(set(re.findall(pattern, body, re.MULTILINE))):
        yield f"LLVM's own {name}"
