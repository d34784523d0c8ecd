# SPDX-License-Identifier: GPL-2.0
"""Runs a compiled function in an instruction emulator, and records the path that it takes."""

import re
from dataclasses import dataclass, field

import unicorn  # type: ignore[import-not-found]

from codegen import isa
from codegen.listing import Insn

arm64, riscv, x86 = unicorn.arm64_const, unicorn.riscv_const, unicorn.x86_const

OPERAND, OPERAND_BYTES = 0x10000000, 32
_OTHER, _STACK, _PAGE = OPERAND + 0x100, OPERAND + 0x8000, 0x1000
_MAX_INSTRUCTIONS = 1000
# The emulator's architecture and mode, the four argument registers, the stack's and the task's.
_MACHINES = {
    "x86_64": (
        (unicorn.UC_ARCH_X86, unicorn.UC_MODE_64),
        (x86.UC_X86_REG_RDI, x86.UC_X86_REG_RSI, x86.UC_X86_REG_RDX, x86.UC_X86_REG_RCX),
        (x86.UC_X86_REG_RSP, x86.UC_X86_REG_GS_BASE),
    ),
    "arm64": (
        (unicorn.UC_ARCH_ARM64, unicorn.UC_MODE_ARM),
        tuple(range(arm64.UC_ARM64_REG_X0, arm64.UC_ARM64_REG_X4)),
        (arm64.UC_ARM64_REG_SP, arm64.UC_ARM64_REG_SP_EL0),
    ),
    "riscv64": (
        (unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV64),
        tuple(range(riscv.UC_RISCV_REG_A0, riscv.UC_RISCV_REG_A4)),
        (riscv.UC_RISCV_REG_SP, riscv.UC_RISCV_REG_TP),
    ),
}


class UntranslatableError(Exception):
    """The code does something that the proof does not know."""


@dataclass
class Executed:
    """An instruction on the path, the offset and size of its access to the operand, its callee."""

    insn: Insn
    offset: int | None = None
    size: int = 0
    callee: str = ""


@dataclass
class Run:
    """A whole call. `changed` is the offset of the first byte that differs afterwards."""

    path: list[Executed] = field(default_factory=list)
    changed: int | None = None
    is_zero: bool = False


class Tracer:
    """One variant of the module. It follows calls within the module, and steps over the others."""

    def __init__(self, arch: str, text: bytes, functions: dict[str, list[Insn]]) -> None:
        self._arch, self._functions = arch, functions
        self._code = {insn.address: insn for code in functions.values() for insn in code}
        mode, self._arguments, self._bases = _MACHINES[arch]
        self._cpu = cpu = unicorn.Uc(*mode)
        if arch == "arm64":
            cpu.ctl_set_cpu_model(arm64.UC_CPU_ARM64_MAX)
        size = len(text) + -len(text) % _PAGE
        cpu.mem_map(0, size + _PAGE)
        cpu.mem_write(0, text)
        for insn in list(self._code.values()):
            if insn.patch:
                cpu.mem_write(insn.address, insn.patch)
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
        self._run, self._size = Run(), 0
        self._leaving: isa.Flow | None = None

    def _on_instruction(self, cpu: unicorn.Uc, address: int, size: int, _: object) -> None:
        path, insn = self._run.path, self._code.get(address, Insn(address, "?"))
        flow = isa.flow(self._arch, insn, path[-1].insn if path else None)
        path.append(Executed(insn, callee=flow.callee))
        # Nothing is relocated, so calls and returns are made here.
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
            if flow.callee in self._functions:
                address = self._functions[flow.callee][0].address
            elif flow.callee == isa.LOCAL_FUNCTION:
                address = int(insn.args.split()[-1], 16)
            elif returns:
                address = returns.pop()
            else:
                return
        raise UntranslatableError("a function that does not return")

    def run(self, name: str, value: int, i: int, j: int) -> Run:
        """Calls a twin, with `value` in each word of its operand."""
        mask, cpu = (1 << 64) - 1, self._cpu
        before = (value & mask).to_bytes(8, "little") * (OPERAND_BYTES // 8)
        cpu.mem_write(OPERAND, before)
        cpu.mem_write(_OTHER, (i & mask).to_bytes(8, "little"))
        values = (_STACK - 0x100, _STACK, OPERAND, i, j, _OTHER)
        # On arm64 the task's register is a stack pointer too, so the real one is set after it.
        for register, content in reversed(
            [*zip(self._bases + self._arguments, values, strict=True)]
        ):
            cpu.reg_write(register, content & mask)
        self._run = run = Run()
        try:
            self._execute(self._functions[name][0].address)
        except (unicorn.UcError, ValueError) as error:
            raise UntranslatableError(f"`{run.path[-1].insn}`: {error}") from error
        after = cpu.mem_read(OPERAND, OPERAND_BYTES)
        run.changed = next((at for at in range(len(after)) if after[at] != before[at]), None)
        run.is_zero = not any(after[:4])
        return run
