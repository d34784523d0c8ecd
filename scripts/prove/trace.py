# SPDX-License-Identifier: GPL-2.0
"""Runs a compiled function in an instruction emulator, and records the path that it takes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import unicorn  # type: ignore[import-not-found]

from codegen import isa
from codegen.listing import Insn

OPERAND, OPERAND_BYTES = 0x10000000, 32
# The stack ends where zeroed memory for the task and for per-CPU variables begins.
ZEROES = OPERAND + 0x8000
_OTHER, _STACK, _PAGE = OPERAND + 0x100, ZEROES - 0x100, 0x1000
_MAX_INSTRUCTIONS = 1000
# The C helpers of the waits are not run. They return these values, which mean that the caller may
# sleep, and that a signal ended the sleep.
_RESULTS = {"katomic_may_sleep": 1, "katomic_wait_bit": -4, "katomic_wait_var": -4}

Words = tuple[int, ...]


class UntranslatableError(Exception):
    """The code does something that the proof does not know."""


@dataclass
class Executed:
    """An instruction that ran, with its access to the operand or its callee, if it has one."""

    insn: Insn
    offset: int | None = None
    size: int = 0
    callee: str = ""


class Call(NamedTuple):
    """A twin's arguments. `words` are what its operand holds, 8 bytes each.

    If it is `wide`, then `i`, `j` and its value have 64 bits whatever the size of a `long`.
    """

    name: str
    words: Words
    i: int = 0
    j: int = 0
    wide: bool = False


def filled(value: int) -> Words:
    return (value,) * (OPERAND_BYTES // 8)


@dataclass
class Run:
    """The record of one call. `memory` is the operand followed by `*old`, after the call.

    `stores` are the indices in `path` at which the call changed the operand, and `offset` is
    where it did so last. From the index `start` on, no other writer changed the operand.
    """

    call: Call
    start: int = 0
    path: list[Executed] = field(default_factory=list)
    stores: list[int] = field(default_factory=list)
    offset: int | None = None
    result: int = 0
    memory: bytes = b""


def _bytes(value: int) -> bytes:
    return (value % (1 << 64)).to_bytes(8, "little")


class Machine:
    """One architecture's emulated CPU. The methods suit one that has 64-bit registers."""

    # The emulator's architecture, mode and registers.
    MODE: tuple[int, int]
    ARGUMENTS: tuple[int, ...]
    STACK: int
    TASK: int
    RESULT: int
    # Instructions that would end the emulation, and are stepped over.
    HINTS: tuple[str, ...] = ()

    def __init__(self, arch: str) -> None:
        self.arch, self.cpu = arch, unicorn.Uc(*self.MODE)

    def link(self, code: dict[int, Insn], end: int) -> None:
        """Mends what cannot run without its relocation. The page at `end` is free."""

    def enter(self, arguments: tuple[int, int, int, int], stack: int, wide: bool) -> None:
        """Prepares the call of a twin, whose arguments are `v`, `i`, `j` and `old`."""
        # The task's register may be a stack pointer too, so the real one is set after it.
        registers = (self.TASK, self.STACK, *self.ARGUMENTS)
        for register, content in zip(registers, (ZEROES, stack, *arguments), strict=True):
            self.write(register, content)

    def write(self, register: int, content: int) -> None:
        self.cpu.reg_write(register, content % (1 << 64))

    def result(self, wide: bool) -> int:
        return int(self.cpu.reg_read(self.RESULT))

    def flow(self, insn: Insn, previous: Insn | None) -> isa.Flow:
        """Returns where control can go after the instruction, which is about to run."""
        return isa.flow(self.arch, insn, previous)

    def leave(self, insn: Insn) -> None:
        """Does all that a call or a return does besides its jump, since neither is run."""


class Tracer:
    """One variant of the module. It follows calls within the module, and steps over the others."""

    def __init__(self, machine: Machine, text: bytes, functions: dict[str, list[Insn]]) -> None:
        self._machine, self._functions = machine, functions
        self._code = {insn.address: insn for code in functions.values() for insn in code}
        self._cpu = cpu = machine.cpu
        size = len(text) + -len(text) % _PAGE
        cpu.mem_map(0, size + _PAGE)
        cpu.mem_write(0, text)
        for insn in self._code.values():
            if insn.patch:
                cpu.mem_write(insn.address, insn.patch)
        machine.link(self._code, size)
        cpu.mem_map(OPERAND, ZEROES - OPERAND + size + _PAGE)
        cpu.hook_add(unicorn.UC_HOOK_CODE, self._on_instruction)
        accesses = unicorn.UC_HOOK_MEM_READ | unicorn.UC_HOOK_MEM_WRITE
        cpu.hook_add(accesses, self._on_access, begin=OPERAND, end=OPERAND + OPERAND_BYTES - 1)
        self._run, self._size, self._operand = Run(Call("", ())), 0, b""
        self._writes: dict[int, Words] = {}
        self._leaving: isa.Flow | None = None

    def _fill(self, words: Words) -> None:
        self._operand = b"".join(map(_bytes, words))
        self._cpu.mem_write(OPERAND, self._operand)

    def _note_store(self, offset: int) -> None:
        """Records a store if the operand has changed, since a conditional store may have failed."""
        operand = bytes(self._cpu.mem_read(OPERAND, OPERAND_BYTES))
        if operand != self._operand:
            self._operand, self._run.offset = operand, offset
            self._run.stores.append(len(self._run.path) - 1)

    def _on_instruction(self, cpu: unicorn.Uc, address: int, size: int, _: object) -> None:
        path, insn = self._run.path, self._code.get(address, Insn(address, "?"))
        if path and path[-1].offset is not None:
            self._note_store(path[-1].offset)
        if len(path) in self._writes:
            self._fill(self._writes[len(path)])
        flow = self._machine.flow(insn, path[-1].insn if path else None)
        path.append(Executed(insn, callee=flow.callee))
        if insn.op in self._machine.HINTS:
            flow = isa.Flow(callee=insn.op)
        # Nothing is relocated, so the emulator stops, and `_execute` makes the call or return.
        if flow.callee or not (flow.falls_through or flow.target is not None):
            self._leaving, self._size = flow, size
            cpu.emu_stop()

    def _on_access(self, _: unicorn.Uc, __: int, address: int, size: int, *___: object) -> None:
        self._run.path[-1].offset, self._run.path[-1].size = address - OPERAND, size

    def _execute(self, address: int) -> None:
        returns: list[int] = []
        while len(self._run.path) < _MAX_INSTRUCTIONS:
            self._cpu.emu_start(address, OPERAND, count=_MAX_INSTRUCTIONS)
            flow, self._leaving = self._leaving, None
            if not flow:
                break
            insn = self._run.path[-1].insn
            self._machine.leave(insn)
            if flow.callee and flow.falls_through:
                returns.append(insn.address + self._size)
            if flow.callee in _RESULTS:
                self._machine.write(self._machine.RESULT, _RESULTS[flow.callee])
            if flow.callee in self._functions and flow.callee not in _RESULTS:
                address = self._functions[flow.callee][0].address
            elif flow.callee == isa.LOCAL_FUNCTION:
                address = int(insn.args.split()[-1], 16)
            elif returns:
                address = returns.pop()
            else:
                return
        raise UntranslatableError("a function that does not return")

    def run(self, call: Call, writes: dict[int, Words] | None = None) -> Run:
        """Calls a twin, and overwrites the operand before each path index that is in `writes`."""
        cpu, self._writes = self._cpu, writes or {}
        self._fill(call.words)
        cpu.mem_write(_OTHER, _bytes(call.i))
        self._machine.enter((OPERAND, call.i, call.j, _OTHER), _STACK, call.wide)
        self._run = run = Run(call, start=max(self._writes, default=-1) + 1)
        try:
            self._execute(self._functions[call.name][0].address)
        except (unicorn.UcError, ValueError) as error:
            raise UntranslatableError(f"`{run.path[-1].insn}`: {error}") from error
        run.result = self._machine.result(call.wide)
        run.memory = self._operand + bytes(cpu.mem_read(_OTHER, 8))
        return run
