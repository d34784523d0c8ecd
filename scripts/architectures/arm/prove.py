# SPDX-License-Identifier: GPL-2.0
"""How `make prove` runs, reads and weakens ARMv7's instructions, in ARM state."""

import re
import struct
from collections.abc import Sequence
from dataclasses import replace

import unicorn  # type: ignore[import-not-found]

from codegen.isa import Flow
from codegen.listing import Insn
from prove.architecture import Architecture
from prove.assembly import Assembler
from prove.controls import Control
from prove.steps import Access, Reader, Step, Steps
from prove.trace import Machine, UntranslatableError

_UC = unicorn.arm_const
_NAMES = (*(f"r{number}" for number in range(13)), "sp", "lr", "pc")
# Each condition is followed by its opposite.
_CONDITIONS = ("eq", "ne", "hs", "lo", "mi", "pl", "vs", "vc", "hi", "ls", "ge", "lt", "gt", "le")
_IF = f"({'|'.join(_CONDITIONS)})"
_ARITHMETIC = r"(mov|mvn|ad[dc]|sub|sbc|rs[bc]|and|bic|orr|eor|ls[lr]|asr|ror|mul)s?"


def _registers(text: str) -> list[str]:
    return [word for word in re.findall(r"\w+", text) if word in _NAMES]


class _Machine(Machine):
    MODE = (unicorn.UC_ARCH_ARM, unicorn.UC_MODE_ARM)
    ARGUMENTS = tuple(range(_UC.UC_ARM_REG_R0, _UC.UC_ARM_REG_R4))
    STACK, TASK, RESULT = _UC.UC_ARM_REG_SP, _UC.UC_ARM_REG_C13_C0_3, _UC.UC_ARM_REG_R0

    def write(self, register: int, content: int) -> None:
        self.cpu.reg_write(register, content % (1 << 32))

    def enter(self, arguments: tuple[int, int, int, int], stack: int, wide: bool) -> None:
        v, i, j, old = arguments
        if wide:
            # A pair starts at an even register, and what is left over goes on the stack.
            arguments = (v, 0, i, i >> 32)
            self.cpu.mem_write(stack, struct.pack("<qI", j, old))
        super().enter(arguments, stack, wide)

    def result(self, wide: bool) -> int:
        high: int = self.cpu.reg_read(_UC.UC_ARM_REG_R1) if wide else 0
        return high << 32 | super().result(wide)

    def _holds(self, condition: str) -> bool:
        status = self.cpu.reg_read(_UC.UC_ARM_REG_CPSR)
        n, z, c, v = (bool(status >> bit & 1) for bit in (31, 30, 29, 28))
        pair, negated = divmod(_CONDITIONS.index(condition), 2)
        return (z, c, n, v, c and not z, n == v, n == v and not z)[pair] != bool(negated)

    def flow(self, insn: Insn, previous: Insn | None) -> Flow:
        # A call or a return can have a condition, and the flags say whether it happens.
        if match := re.fullmatch(f"(b|bl|bx|blx|pop){_IF}", insn.op):
            if not self._holds(match[2]):
                return Flow()
            insn = replace(insn, op=match[1])
        return super().flow(insn, previous)

    def leave(self, insn: Insn) -> None:
        if insn.op.startswith("pop"):
            names, stack = _registers(insn.args), self.cpu.reg_read(self.STACK)
            values = struct.unpack(f"<{len(names)}I", self.cpu.mem_read(stack, 4 * len(names)))
            for name, value in zip(names, values, strict=True):
                if name != "pc":
                    self.write(getattr(_UC, f"UC_ARM_REG_{name.upper()}"), value)
            self.write(self.STACK, stack + 4 * len(names))


class _Reader(Reader):
    """It follows no control dependency, because every ordering of the back end is a barrier."""

    BARRIERS = r"d[ms]b \w+"
    INERT = (
        rf"({_ARITHMETIC}|mov[wt]|cm[pn]|tst|teq|clz|rbit|rev|[su]xt[bh]|[su]bfx|bf[ci]|mrc|mrs|msr"
        rf"|cpsi[de]|(ldr|str)(ex)?(s?[bh]|d)?|push|pop|pldw?|nop|b|bl|bx){_IF}?( .*)?"
    )
    LONG_BYTES = 4

    def access(self, insn: Insn) -> Access:
        # It has run, so its condition held.
        op = re.sub(f"{_IF}$", "", insn.op)
        data, _, address = insn.args.partition("[")
        if op.startswith("ld"):
            return Access(op, _registers(address), _registers(data))
        status = _registers(data)[:1] if op.startswith("strex") else []
        return Access(op, _registers(address), status=status)

    def computes(self, insn: Insn) -> tuple[Sequence[str], Sequence[str]]:
        registers = _registers(insn.args)
        if re.fullmatch(_ARITHMETIC, insn.op):
            return registers[:1], registers[1:]
        # Anything else ends the dependencies of all its registers, even if its condition fails.
        return registers, []


class _Assembler(Assembler):
    """herd7's ARM has only words, so an access of 8, 16 or 64 bits becomes one of 32.

    That is sound for an access that the CPU makes in one piece. `ldrd`, `strd`, `ldm` and `stm` are
    not such accesses without LPAE, and so they are refused.
    """

    LANGUAGE = "ARM"
    MODEL = "arm.cat"
    BARRIERS = ("DMB", "DMB", "DMB ST")
    PLACES = ("R0", "R1", "R2")
    REGISTERS = tuple(f"R{n}" for n in range(3, 13))
    ADDRESS_DEPENDENCY = ("EOR {to},{on},{on}", "ADD {to},{base},{to}")

    def __init__(self, kind: str, steps: Steps) -> None:
        super().__init__(kind, steps)
        self.size = 4

    def load(self, place: str, value: str) -> None:
        self.expect(self.access(Step("ldr"), self.base(place), 0, 0), value)

    def store(self, place: str, value: str) -> None:
        self.access(Step("str"), self.base(place), 0, int(value))

    def fence(self, text: str) -> None:
        # The model ignores most barriers that name a domain. Linux keeps all CPUs in the inner one,
        # so a barrier for that or a wider one is the plain barrier, and any other orders nothing.
        if match := re.fullmatch(r"(d[ms]b) (?:sy|(?:[io]sh)?(st)?)", text):
            self.emit(f"{match[1]} {match[2] or ''}".upper().strip())
        elif not re.fullmatch(r"d[ms]b nsh(st)?", text):
            raise UntranslatableError(f"the barrier `{text}`")

    def access(self, step: Step, base: str, old: int, new: int) -> str:
        result = ""
        if re.fullmatch(r"ldr(s?[bh])?", step.op):
            self.emit(f"LDR {(result := self.register())},[{base}]")
        elif re.fullmatch(r"str[bh]?", step.op):
            self.emit(f"STR {self.register(new)},[{base}]")
        elif re.fullmatch(r"ldrex[bhd]?", step.op):
            self.emit(f"LDREX {(result := self.register())},[{base}]")
        elif re.fullmatch(r"strex[bhd]?", step.op):
            self.emit(f"STREX {(status := self.register())},{self.register(new)},[{base}]")
            self.expect(status, 0)
        else:
            raise UntranslatableError(f"the access `{step.op}`")
        return result


_CONTROLS = {
    "": [
        Control("atomic_add_return", "first ish$>ishst"),
        Control("atomic_add_return", "last ish$>ishst"),
        Control("atomic_add_return_acquire", "ish$>ishst"),
        Control("atomic_add_return_release", "ish$>ishst"),
        Control("atomic_cmpxchg", "first ish$>ishst"),
        Control("atomic_cmpxchg", "last ish$>ishst"),
        Control("atomic_inc", "rex>r"),
        Control("atomic_read_acquire", "ish$>ishst"),
        Control("atomic_set_release", "ish$>ishst"),
        Control("atomic_read/dependent", "dependency>"),
        Control("atomic64_add_return", "first ish$>ishst"),
        Control("atomic64_add_return", "last ish$>ishst"),
        Control("atomic64_add_return_acquire", "ish$>ishst"),
        Control("atomic64_add_return_release", "ish$>ishst"),
        Control("atomic64_cmpxchg", "first ish$>ishst"),
        Control("atomic64_cmpxchg", "last ish$>ishst"),
        Control("atomic64_inc", "rexd>r"),
        Control("atomic64_read_acquire", "ish$>ishst"),
        Control("atomic64_set_release", "ish$>ishst"),
        Control("atomic64_read/dependent", "dependency>"),
        Control("xchg_relaxed/8", "rex>r"),
        Control("cmpxchg_relaxed/16", "rex>r"),
        Control("set_bit", "rex>r"),
        Control("refcount_dec_and_test", "last ish$>ishst"),
        Control("test_and_set_bit_lock", "last ish$>ishst"),
        Control("clear_bit_unlock", "ish$>ishst"),
        Control("bit_spin_lock", "ish$>ishst"),
        Control("smp_store_mb", "ish$>ishst"),
        Control("smp_mb", "ish$>ishst"),
        Control("smp_mb", "ish$>nsh"),
        Control("smp_rmb", "ish$>ishst"),
        Control("smp_wmb", "ishst>nshst"),
        Control("smp_mb__before_atomic", "ish$>ishst"),
        Control("smp_mb__after_atomic", "ish$>ishst"),
    ],
}

ARCHITECTURE = Architecture(_Machine, _Reader(), _Assembler, _CONTROLS)
