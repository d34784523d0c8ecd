# SPDX-License-Identifier: GPL-2.0
"""What `make codegen` must be told of an architecture, in architectures/NAME/codegen.py."""

from __future__ import annotations

import functools
import importlib
from abc import ABC, abstractmethod
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:
    from operations.table import Row

    from .analysis import Summary
    from .differences import Difference
    from .isa import Effect, Flow
    from .listing import Insn

NOTHING = r"(?!)"


class Assembly(NamedTuple):
    """Patterns for the text of an `asm!` block in LLVM IR."""

    touches_memory: str
    sets_flags: str = NOTHING
    flags_clobber: str = ""
    load_linked: str = NOTHING
    store_conditional: str = NOTHING
    # A block whose exclusive load needs no store.
    only_loads: str = NOTHING
    # A block that may be `pure` and `readonly` although it touches memory.
    may_be_pure: str = NOTHING


class Pinning(NamedTuple):
    """Patterns for the lines of LLVM IR around a per-CPU operation of several instructions."""

    pins: str
    unpins: str
    finds_cpu: str


class Architecture(ABC):
    """An architecture's codegen.py defines a subclass, and names its instance `ARCHITECTURE`."""

    assembly: Assembly
    # A pattern for the registers that address the stack.
    stack: str
    pinning: Pinning | None = None
    objdump_options: tuple[str, ...] = ()
    differences: tuple[Difference, ...] = ()

    def parse(self, insn: Insn, previous: Insn) -> Insn:
        """Returns the instruction that a line of the disassembler's output stands for."""
        return insn

    def variants(
        self, module: Path, code: dict[int, Insn], kdir: Path
    ) -> dict[str, dict[int, Insn]]:
        """Returns the module's code for each way in which the kernel can patch it."""
        return {"": code}

    def with_callees(self, code: list[Insn], kdir: Path) -> list[Insn]:
        """Adds to a C twin the kernel's assembly routines that it calls to do its operation."""
        return code

    @abstractmethod
    def flow(self, insn: Insn, previous: Insn | None) -> Flow:
        """Returns where control can go after the instruction."""

    @abstractmethod
    def effect(self, insn: Insn) -> Effect | None:
        """Returns None for an instruction that is neither atomic nor ordering."""

    def updates(self, insn: Insn) -> bool:
        """Whether the instruction is the store of a read-modify-write."""
        effect = self.effect(insn)
        return effect is not None and effect.kind in ("rmw", "sc")

    def registers(self, insn: Insn) -> tuple[list[str], list[str]]:
        """Returns the registers that an instruction in an LL/SC loop writes, and those it reads."""
        raise NotImplementedError

    def accesses_memory(self, insn: Insn) -> bool:
        """Whether an instruction that has a memory operand loads or stores it."""
        return True

    @abstractmethod
    def width(self, insn: Insn) -> int:
        """Returns how many bytes a load or store accesses."""

    @abstractmethod
    def count_steps(self, path: tuple[Insn, ...]) -> Iterator[str]:
        """Yields for each instruction how it accesses the preemption count, or an empty string."""

    def template_faults(self, lines: list[str], constraints: str) -> Iterator[str]:
        """Yields what else is wrong with the text of an `asm!`, given its LLVM constraints."""
        yield from ()

    def operand_faults(self, row: Row, ours: Summary, c: Summary) -> Iterator[str]:
        """Yields where the compiler chose worse operands for us than for C."""
        yield from ()

    def sequence_faults(self, ours: Summary, model: Summary) -> Iterator[str]:
        """Yields where a sequence that must be exactly the model's is not."""
        yield from ()


@functools.cache
def load(name: str) -> Architecture:
    architecture: Architecture = importlib.import_module(
        f"architectures.{name}.codegen"
    ).ARCHITECTURE
    return architecture
