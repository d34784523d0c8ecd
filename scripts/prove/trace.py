# SPDX-License-Identifier: GPL-2.0
"""Runs a compiled function in an instruction emulator, and records the path that it takes."""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import unicorn  # type: ignore[import-not-found]

from codegen import isa
from codegen.listing import Insn

arm64, riscv, x86 = unicorn.arm64_const, unicorn.riscv_const, unicorn.x86_const

OPERAND, OPERAND_BYTES = 0x10000000, 32
_OTHER, _STACK, _PAGE = OPERAND + 0x100, OPERAND + 0x8000, 0x1000
_MAX_INSTRUCTIONS = 1000
# These would end the emulation, so they are stepped over.
_HINTS = ("pause", "yield")
# The C helpers of the waits are not run. They return these values, which mean that the caller may
# sleep, and that a signal ended the sleep.
_RESULTS = {"katomic_may_sleep": 1, "katomic_wait_bit": -4, "katomic_wait_var": -4}
# The emulator's architecture and mode, and the registers of arguments, stack, task and result.
_MACHINES = {
    "x86_64": (
        (unicorn.UC_ARCH_X86, unicorn.UC_MODE_64),
        (x86.UC_X86_REG_RDI, x86.UC_X86_REG_RSI, x86.UC_X86_REG_RDX, x86.UC_X86_REG_RCX),
        (x86.UC_X86_REG_RSP, x86.UC_X86_REG_GS_BASE, x86.UC_X86_REG_RAX),
    ),
    "arm64": (
        (unicorn.UC_ARCH_ARM64, unicorn.UC_MODE_ARM),
        tuple(range(arm64.UC_ARM64_REG_X0, arm64.UC_ARM64_REG_X4)),
        (arm64.UC_ARM64_REG_SP, arm64.UC_ARM64_REG_SP_EL0, arm64.UC_ARM64_REG_X0),
    ),
    "riscv64": (
        (unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV64),
        tuple(range(riscv.UC_RISCV_REG_A0, riscv.UC_RISCV_REG_A4)),
        (riscv.UC_RISCV_REG_SP, riscv.UC_RISCV_REG_TP, riscv.UC_RISCV_REG_A0),
    ),
}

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
    """A twin's arguments. `words` are what its operand holds."""

    name: str
    words: Words
    i: int = 0
    j: int = 0


def filled(value: int) -> Words:
    return (value,) * (OPERAND_BYTES // 8)


@dataclass
class Run:
    """The record of one call. `memory` is the operand followed by `*old`, after the call.

    `stores` are the indices in `path` at which the call changed the operand, and `word` is the
    8-byte word that it changed last. From the index `start` on, no other writer changed the
    operand.
    """

    call: Call
    start: int = 0
    path: list[Executed] = field(default_factory=list)
    stores: list[int] = field(default_factory=list)
    word: int | None = None
    result: int = 0
    memory: bytes = b""


def _bytes(value: int) -> bytes:
    return (value % (1 << 64)).to_bytes(8, "little")


class Tracer:
    """One variant of the module. It follows calls within the module, and steps over the others."""

    def __init__(self, arch: str, text: bytes, functions: dict[str, list[Insn]]) -> None:
        self._arch, self._functions = arch, functions
        self._code = {insn.address: insn for code in functions.values() for insn in code}
        mode, self._arguments, (*self._bases, self._result) = _MACHINES[arch]
        self._cpu = cpu = unicorn.Uc(*mode)
        if arch == "arm64":
            cpu.ctl_set_cpu_model(arm64.UC_CPU_ARM64_MAX)
        size = len(text) + -len(text) % _PAGE
        cpu.mem_map(0, size + _PAGE)
        cpu.mem_write(0, text)
        for insn in list(self._code.values()):
            if insn.patch:
                cpu.mem_write(insn.address, insn.patch)
            elif insn.op == "auipc":
                # Nothing is relocated, so replace `auipc` with a `lui` that points at zeroed
                # memory. Every constant then reads as zero, and a search finds a word's first bit.
                register = int.from_bytes(text[insn.address :][:2], "little") & 0xF80
                cpu.mem_write(insn.address, (_STACK | register | 0x37).to_bytes(4, "little"))
            elif arch == "x86_64" and insn.symbol and re.fullmatch("j(?!mp).*", insn.op):
                # A conditional tail call becomes a branch to a return after the code.
                cpu.mem_write(insn.address + 2, (size - insn.address - 6).to_bytes(4, "little"))
                self._code[insn.address] = Insn(insn.address, insn.op, hex(size))
        self._code[size] = Insn(size, "ret")
        # Above the stack is zeroed memory for the task and for per-CPU variables.
        cpu.mem_map(OPERAND, _STACK - OPERAND + size + _PAGE)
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
            self._operand, self._run.word = operand, offset // 8
            self._run.stores.append(len(self._run.path) - 1)

    def _on_instruction(self, cpu: unicorn.Uc, address: int, size: int, _: object) -> None:
        path, insn = self._run.path, self._code.get(address, Insn(address, "?"))
        if path and path[-1].offset is not None:
            self._note_store(path[-1].offset)
        if len(path) in self._writes:
            self._fill(self._writes[len(path)])
        flow = isa.flow(self._arch, insn, path[-1].insn if path else None)
        path.append(Executed(insn, callee=flow.callee))
        if insn.op in _HINTS:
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
            if flow.callee and flow.falls_through:
                returns.append(insn.address + self._size)
            if flow.callee in _RESULTS:
                self._cpu.reg_write(self._result, _RESULTS[flow.callee] % (1 << 64))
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
        values = (_STACK - 0x100, _STACK, OPERAND, call.i, call.j, _OTHER)
        # On arm64 the task's register is a stack pointer too, so the real one is set after it.
        for register, content in reversed(
            [*zip((*self._bases, *self._arguments), values, strict=True)]
        ):
            cpu.reg_write(register, content % (1 << 64))
        self._run = run = Run(call, start=max(self._writes, default=-1) + 1)
        try:
            self._execute(self._functions[call.name][0].address)
        except (unicorn.UcError, ValueError) as error:
            raise UntranslatableError(f"`{run.path[-1].insn}`: {error}") from error
        run.result = cpu.reg_read(self._result)
        run.memory = self._operand + bytes(cpu.mem_read(_OTHER, 8))
        return run
