# SPDX-License-Identifier: GPL-2.0
"""Reduces a path to what a memory model looks at: accesses, barriers and dependencies.

Leaving out the rest, such as a call of C or an access to another word, is safe, because it could
only add ordering. A wake-up is the exception. The barrier must come before it, so the path ends
there.
"""

import re
from dataclasses import dataclass, replace

from .trace import Executed, UntranslatableError

# For each architecture: barriers, conditional branches, and the instructions that order nothing.
# `lfence` and `sfence` add no order to x86-64's ordinary accesses; herd7 takes each for `mfence`.
_CLASSES = {
    "x86_64": (
        r"mfence|lock \w+ .*\(%rsp\)",
        r"j(?!mp)[a-z]+ .*",
        r"(mov|cmov|add|sub|sbb|and|or|xor|not|neg|inc|dec|cmp|test|bt|sh[lr]|sar|ro[lr]|lea|set"
        r"|tzcnt|bs[fr]|push|pop|nop|pause|[ls]fence|endbr|jmp|call|ret)\w*( .*)?",
    ),
    "arm64": (
        r"d[ms]b \w+",
        r"(b\.\w+|[ct]bn?z) .*",
        r"(mov[knz]?|mvn|adds?|subs?|negs?|ands?|bics?|or[rn]|eor|ls[lr]|asr|[su]bfx|[su]xt[bhw]"
        r"|cmp|cmn|ccmp|tst|cs(et|etm|el|inc|inv)|rbit|clz|adrp|mrs|ldu?rs?[bhw]?|stu?r[bh]?|ldp|stp|prfm"
        r"|nop|hint|bti|paciasp|autiasp|yield|b|bl|ret)( .*)?",
    ),
    "riscv64": (
        r"fence( \w+, [iorw]+)?",
        r"b(eq|ne|lt|ge|gt|le)[uz]? .*",
        r"(li|lui|auipc|mv|not|negw?|(add|sub|sll|srl|sra)i?w?|(and|or|xor)i?|slti?u?|mul|sext\.w"
        r"|zext\.b|s(eq|ne|lt|gt)z|l[bhwd]u?|s[bhwd]|nop|j|jr|jal|jalr|ret)( .*)?|fence w, 0",
    ),
}
_FLAGS = "flags"


@dataclass(frozen=True)
class Step:
    """An access of `size` bytes, a barrier with its operands in `op`, or a branch.

    `source` is the index of the step on whose value the branch, or the address, depends.
    """

    op: str
    size: int = 0
    source: int | None = None
    discards: bool = False

    def __str__(self) -> str:
        return self.op


BRANCH = "branch"
Steps = tuple[Step, ...]


def _registers(text: str) -> list[str]:
    return [
        re.sub(r"^w", "x", name) for name in re.findall(r"\b(?:[wxast]\d+|[wx]zr|zero)\b", text)
    ]


def _destination(op: str, registers: list[str]) -> str:
    """The register into which an access loads the operand, if it does."""
    if re.match(r"ld(add|clr|set|eor)|swp", op):
        return registers[1]
    return registers[0] if re.match(r"l|cas|amo", op) else ""


def _propagate(op: str, registers: list[str], origins: dict[str, int]) -> None:
    """Follows an instruction that does not touch the operand. If in doubt, a dependency ends."""
    compares = op in ("cmp", "cmn", "tst", "ccmp")
    sources = [origins[name] for name in registers[0 if compares else 1 :] if name in origins]
    outputs = [] if compares else registers[: 2 if op == "ldp" else 1]
    if compares or op in ("adds", "subs", "negs", "ands", "bics"):
        outputs.append(_FLAGS)
    for name in outputs:
        origins.pop(name, None)
        if sources and not re.fullmatch(r"ld\w+|l[bhwd]u?|st\w+|s[bhwd]|cs\w+|ccmp", op):
            origins[name] = max(sources)


def reduce(arch: str, path: list[Executed], word: int | None = None, start: int = 0) -> Steps:
    """Returns the steps of a path. If `word` is given, only that 8-byte word's accesses count.

    Those before `start` belong to an attempt that failed, and order nothing.
    """
    barrier, branch, inert = _CLASSES[arch]
    steps: list[Step] = []
    origins: dict[str, int] = {}
    ignored: list[int] = []
    for place, executed in enumerate(path):
        op, args = executed.insn.op, executed.insn.args
        # The dependencies do not matter on x86-64, which keeps every load in order.
        text, registers = f"{op} {args}".strip(), [] if arch == "x86_64" else _registers(args)
        if executed.offset is not None:
            address = _registers(re.split(r"[\[(]", args)[-1]) if registers else []
            source = next((origins[name] for name in address if name in origins), None)
            loaded = _destination(op, registers) if registers else ""
            if arch == "x86_64":
                stores = op.startswith("mov") and args.endswith(")")
                op = f"lock {args.split()[0]}" if op == "lock" else f"{op} to" if stores else op
            elif re.match(r"stl?xr|sc\.", op):
                origins.pop(registers[0], None)
            discards = loaded in ("xzr", "zero")
            if loaded and not discards:
                origins[loaded] = len(steps)
            if place < start or word not in (None, executed.offset // 8):
                ignored.append(len(steps))
            steps.append(Step(op, executed.size, source, discards))
        elif re.fullmatch(barrier, text):
            steps.append(Step(text))
        elif re.fullmatch(branch, text):
            tested = [_FLAGS] if op.startswith("b.") else registers
            sources = [origins[name] for name in tested if name in origins]
            if sources and Step(BRANCH, source=max(sources)) not in steps:
                steps.append(Step(BRANCH, source=max(sources)))
        elif not re.fullmatch(inert, text):
            raise UntranslatableError(f"the instruction `{text}`")
        elif executed.callee.startswith("wake_up_"):
            break
        elif executed.callee:
            origins.clear()
        else:
            _propagate(op, registers, origins)
            for name in ("xzr", "zero"):
                origins.pop(name, None)
    return select(tuple(steps), [index for index in range(len(steps)) if index not in ignored])


def select(steps: Steps, kept: list[int]) -> Steps:
    """Returns the steps whose indices are in `kept`, without their dependencies on the others."""
    chosen: list[Step] = []
    moved: dict[int | None, int] = {}
    for index in kept:
        step = replace(steps[index], source=moved.get(steps[index].source))
        if step.op != BRANCH or step.source is not None:
            moved[index] = len(chosen)
            chosen.append(step)
    return tuple(chosen)


def join(first: Steps, second: Steps) -> Steps:
    shift = len(first)
    moved = (replace(s, source=None if s.source is None else s.source + shift) for s in second)
    return (*first, *moved)
