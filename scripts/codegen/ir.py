# SPDX-License-Identifier: GPL-2.0
"""Checks in LLVM IR what machine code cannot show: what each `asm!` tells the compiler."""

import re
from collections.abc import Iterator

from .architecture import load

# An `asm!` that is a compiler barrier. A `readonly` one has the clobber too, but is also `pure`.
CLOBBERS_MEMORY = r"\basm sideeffect .*~\{memory\}"


def functions(text: str) -> dict[str, str]:
    """Returns the bodies of the functions that the IR defines."""
    return dict(re.findall(r"^define [^@]*@(\w+)\((.*?)^}", text, re.MULTILINE | re.DOTALL))


def asm_faults(arch: str, body: str) -> Iterator[str]:
    """Yields each untrue or unsafe claim of the function's `asm!` blocks."""
    rules = load(arch).assembly
    for keywords, raw, constraints in re.findall(r'\basm ([a-z ]*)"([^"]*)", "([^"]*)"', body):
        # Lines that start with a dot are directives, but `.insn` makes an instruction.
        text = "\n".join(line for line in raw.split(r"\0A") if not re.match(r"\.(?!insn)", line))
        if re.search(rules.touches_memory, text):
            if "~{memory}" not in constraints:
                yield "an asm! claims nomem but touches memory"
            if "sideeffect" not in keywords and not re.search(rules.may_be_pure, text):
                yield "an asm! claims to be pure but touches memory"
        if re.search(rules.sets_flags, text) and rules.flags_clobber not in constraints:
            yield "an asm! claims preserves_flags but sets them"
        loads = 0 if re.search(rules.only_loads, text) else len(re.findall(rules.load_linked, text))
        if loads != len(re.findall(rules.store_conditional, text)):
            yield "an LL/SC pair is split over two asm! blocks"
        if loads and re.search(r"(^|,)=(?!&)", constraints):
            yield "an output of an LL/SC loop may share a register with an input"
        yield from load(arch).template_faults(raw.split(r"\0A"), constraints)


def atomic_faults(body: str) -> Iterator[str]:
    """Yields each use of LLVM's own atomics, which it may optimise in ways that LKMM forbids."""
    pattern = r"^\s*(?:\S+ = )?(atomicrmw|cmpxchg|fence|(?:load|store) atomic)\b"
    for name in sorted(set(re.findall(pattern, body, re.MULTILINE))):
        yield f"LLVM's own {name}"
