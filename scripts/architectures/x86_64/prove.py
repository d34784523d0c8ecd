# SPDX-License-Identifier: GPL-2.0
"""How `make prove` runs, reads and weakens x86-64's instructions."""

import re

import unicorn  # type: ignore[import-not-found]

from codegen.listing import Insn
from prove.architecture import Architecture
from prove.assembly import Assembler
from prove.controls import Control
from prove.steps import Access, Reader, Step
from prove.trace import Machine, UntranslatableError

_UC = unicorn.x86_const


class _Machine(Machine):
    MODE = (unicorn.UC_ARCH_X86, unicorn.UC_MODE_64)
    ARGUMENTS = (_UC.UC_X86_REG_RDI, _UC.UC_X86_REG_RSI, _UC.UC_X86_REG_RDX, _UC.UC_X86_REG_RCX)
    STACK, TASK, RESULT = _UC.UC_X86_REG_RSP, _UC.UC_X86_REG_GS_BASE, _UC.UC_X86_REG_RAX
    HINTS = ("pause",)

    def link(self, code: dict[int, Insn], end: int) -> None:
        # A conditional tail call becomes a branch to a return after the code.
        for at, insn in code.items():
            if insn.symbol and re.fullmatch("j(?!mp).*", insn.op):
                self.cpu.mem_write(at + 2, (end - at - 6).to_bytes(4, "little"))
                code[at] = Insn(at, insn.op, hex(end))
        code[end] = Insn(end, "ret")


class _Reader(Reader):
    """It follows no dependency, because x86-64 keeps every load in order."""

    BARRIERS = r"mfence|lock \w+ .*\(%rsp\)"
    BRANCHES = r"j(?!mp)[a-z]+ .*"
    # `lfence` and `sfence` add no order to ordinary accesses, but herd7 takes each for `mfence`.
    INERT = (
        r"(mov|cmov|add|sub|sbb|and|or|xor|not|neg|inc|dec|cmp|test|bt|sh[lr]|sar|ro[lr]|lea|set"
        r"|tzcnt|bs[fr]|push|pop|nop|pause|[ls]fence|endbr|jmp|call|ret)\w*( .*)?"
    )

    def access(self, insn: Insn) -> Access:
        if insn.op == "lock":
            return Access(f"lock {insn.args.split()[0]}")
        stores = insn.op.startswith("mov") and insn.args.endswith(")")
        return Access(f"{insn.op} to" if stores else insn.op)


class _Assembler(Assembler):
    """herd7 lacks most locked instructions. Its model treats them all as it does `xchg`."""

    LANGUAGE = "X86_64"
    BARRIERS = ("mfence", "", "")
    PLACES = ("rdi", "rsi", "rbp")
    REGISTERS = ("rax", "rbx", "rcx", "rdx", *(f"r{n}" for n in range(8, 16)))
    _UPDATES = r"(add|sub|inc|dec|and|or|xor|xadd|cmpxchg|bt[src])[bwlq]"

    def _sized(self, op: str, register: str = "") -> tuple[str, str]:
        index = (1, 2, 4, 8).index(self.size)
        if register[1:].isdigit():
            register += ("b", "w", "d", "")[index]
        elif register:
            register = (f"{register[1]}l", register[1:], f"e{register[1:]}", register)[index]
        return op + "bwlq"[index], f"%{register}"

    def _load(self, base: str) -> str:
        op, name = self._sized("mov", register := self.register())
        self.emit(f"{op} (%{base}),{name}")
        return register

    def load(self, place: str, value: str) -> None:
        self.expect(self._load(self.base(place)), value)

    def store(self, place: str, value: str) -> None:
        self.emit(f"{self._sized('mov')[0]} ${value},(%{self.base(place)})")

    def fence(self, text: str) -> None:
        self.emit(f"lock; addl $0,(stack{len(self.threads)})" if text.startswith("lock") else text)

    def access(self, step: Step, base: str, old: int, new: int) -> str:
        if re.fullmatch(rf"lock {self._UPDATES}|xchg[bwlq]", step.op):
            op, name = self._sized("xchg", register := self.register(new))
            self.emit(f"{op} {name},(%{base})")
            return register
        loads = re.fullmatch(r"(mov[sz]?[bwlq]?|cmp|test|bt)[bwlq]", step.op)
        stores = re.fullmatch(r"mov[bwlq] to", step.op)
        if not (loads or stores or re.fullmatch(self._UPDATES, step.op)):
            raise UntranslatableError(f"the access `{step.op}`")
        # Without `lock`, an update is a load and then a store.
        register = "" if stores else self._load(base)
        if not loads:
            self.store("y", str(new))
        return register


# x86-64 has nothing weaker than an acquire or a release.
_CONTROLS = {
    "": [
        Control("atomic_inc", "lock >"),
        Control("atomic_add_return", "lock >"),
        Control("test_and_set_bit", "lock >"),
        Control("smp_mb", "lock.*>"),
        Control("smp_store_mb", "xchgq>movq to"),
    ],
}

ARCHITECTURE = Architecture(_Machine, _Reader(), _Assembler, _CONTROLS)
