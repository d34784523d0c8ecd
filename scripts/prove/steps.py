# SPDX-License-Identifier: GPL-2.0
"""Reduces a path to what a memory model looks at: accesses, barriers and dependencies.

Leaving out the rest, such as a call of C or an access to another word, is safe, because it could
only add ordering. A wake-up is the exception. The barrier must come before it, so the path ends
there.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from codegen.listing import Insn

from .trace import Executed, UntranslatableError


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


class Access(NamedTuple):
    """An instruction that accesses the operand.

    `address` has the registers that make its address, `loaded` those that get the operand's value,
    and `status` those that get anything else. It `discards` a value that it loads into no register.
    """

    op: str
    address: Sequence[str] = ()
    loaded: Sequence[str] = ()
    status: Sequence[str] = ()
    discards: bool = False


class Reader(ABC):
    """Reads one architecture's instructions. It may leave out a dependency, but never add one."""

    # Patterns for the whole text of a barrier, of a conditional branch, and of an instruction that
    # orders nothing. Any other instruction fails its row.
    BARRIERS = ""
    BRANCHES = ""
    INERT = ""
    LONG_BYTES = 8

    @abstractmethod
    def access(self, insn: Insn) -> Access: ...

    def tested(self, insn: Insn) -> Sequence[str]:
        """Returns the registers on which a conditional branch depends."""
        return ()

    def computes(self, insn: Insn) -> tuple[Sequence[str], Sequence[str]]:
        """Returns the registers that an inert instruction may write, and those they depend on."""
        return (), ()

    def is_barrier(self, insn: Insn) -> bool:
        return bool(re.fullmatch(self.BARRIERS, _text(insn)))


def _text(insn: Insn) -> str:
    return f"{insn.op} {insn.args}".strip()


def reduce(
    reader: Reader, path: list[Executed], offset: int | None = None, start: int = 0
) -> Steps:
    """Returns the steps of a path. If `offset` is given, only the accesses to its `long` count.

    Those before `start` belong to an attempt that failed, and order nothing.
    """
    steps: list[Step] = []
    # For each register, the index of the latest step on whose value it depends.
    origins: dict[str, int] = {}
    ignored: list[int] = []
    word = None if offset is None else offset // reader.LONG_BYTES

    def origin(registers: Sequence[str]) -> int | None:
        return max((origins[name] for name in registers if name in origins), default=None)

    def assign(registers: Sequence[str], source: int | None) -> None:
        for name in registers:
            origins.pop(name, None)
            if source is not None:
                origins[name] = source

    for place, executed in enumerate(path):
        insn, text = executed.insn, _text(executed.insn)
        if executed.offset is not None:
            access = reader.access(insn)
            step = Step(access.op, executed.size, origin(access.address), access.discards)
            assign(access.status, None)
            assign(access.loaded, len(steps))
            if place < start or word not in (None, executed.offset // reader.LONG_BYTES):
                ignored.append(len(steps))
            steps.append(step)
        elif reader.is_barrier(insn):
            steps.append(Step(text))
        elif re.fullmatch(reader.BRANCHES, text):
            step = Step(BRANCH, source=origin(reader.tested(insn)))
            if step.source is not None and step not in steps:
                steps.append(step)
        elif not re.fullmatch(reader.INERT, text):
            raise UntranslatableError(f"the instruction `{text}`")
        elif executed.callee.startswith("wake_up_"):
            break
        elif executed.callee:
            origins.clear()
        else:
            outputs, inputs = reader.computes(insn)
            assign(outputs, origin(inputs))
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
