# SPDX-License-Identifier: GPL-2.0
"""How `make prove` runs, reads and weakens arm64's instructions."""

import re
from collections.abc import Sequence

import unicorn  # type: ignore[import-not-found]

from codegen.listing import Insn
from prove.architecture import Architecture
from prove.assembly import Assembler
from prove.controls import Control
from prove.steps import Access, Reader, Step
from prove.trace import Machine, UntranslatableError

_UC = unicorn.arm64_const
_FLAGS = "flags"


class _Machine(Machine):
    MODE = (unicorn.UC_ARCH_ARM64, unicorn.UC_MODE_ARM)
    ARGUMENTS = tuple(range(_UC.UC_ARM64_REG_X0, _UC.UC_ARM64_REG_X4))
    STACK, TASK, RESULT = _UC.UC_ARM64_REG_SP, _UC.UC_ARM64_REG_SP_EL0, _UC.UC_ARM64_REG_X0
    HINTS = ("yield",)

    def __init__(self, arch: str) -> None:
        super().__init__(arch)
        self.cpu.ctl_set_cpu_model(_UC.UC_CPU_ARM64_MAX)


def _registers(text: str) -> list[str]:
    return [f"x{number}" for number in re.findall(r"\b[wx](\d+|zr)\b", text)]


class _Reader(Reader):
    BARRIERS = r"d[ms]b \w+"
    BRANCHES = r"(b\.\w+|[ct]bn?z) .*"
    INERT = (
        r"(mov[knz]?|mvn|adds?|subs?|negs?|ands?|bics?|or[rn]|eor|ls[lr]|asr|[su]bfx|[su]xt[bhw]"
        r"|cmp|cmn|ccmp|tst|cs(et|etm|el|inc|inv)|rbit|clz|adrp|mrs|ldu?rs?[bhw]?|stu?r[bh]?|ldp|stp"
        r"|prfm|nop|hint|bti|paciasp|autiasp|yield|b|bl|ret)( .*)?"
    )

    def access(self, insn: Insn) -> Access:
        registers, address = _registers(insn.args), _registers(insn.args.split("[")[-1])
        if re.match("st", insn.op):
            status = registers[:1] if re.match("stl?xr", insn.op) else []
            return Access(insn.op, address, status=status)
        loaded = registers[1 if re.match("ld(add|clr|set|eor)|swp", insn.op) else 0]
        if loaded == "xzr":
            return Access(insn.op, address, discards=True)
        return Access(insn.op, address, [loaded])

    def tested(self, insn: Insn) -> Sequence[str]:
        return [_FLAGS] if insn.op.startswith("b.") else _registers(insn.args)

    def computes(self, insn: Insn) -> tuple[Sequence[str], Sequence[str]]:
        op, registers = insn.op, _registers(insn.args)
        if op in ("cmp", "cmn", "tst", "ccmp"):
            return [_FLAGS], [] if op == "ccmp" else registers
        outputs = [name for name in registers[: 2 if op == "ldp" else 1] if name != "xzr"]
        if op in ("adds", "subs", "negs", "ands", "bics"):
            outputs.append(_FLAGS)
        return outputs, [] if re.match("ld|st|cs", op) else registers[1:]


def _operand(verb: str, old: int, new: int) -> int:
    """Returns the argument with which the operation `verb` turns `old` into `new`."""
    return {"add": new - old, "clr": old & ~new, "eor": old ^ new}.get(verb, new)


class _Assembler(Assembler):
    LANGUAGE = "AArch64"
    BARRIERS = ("DMB ISH", "DMB ISHLD", "DMB ISHST")
    PLACES = ("X0", "X1", "X2")
    REGISTERS = tuple(f"X{n}" for n in range(3, 29))
    CONTROL_DEPENDENCY = "CBNZ {on},{label}"
    ADDRESS_DEPENDENCY = ("EOR {to},{on},{on}", "ADD {to},{base},{to}")
    CLEARING = ("clr",)

    def _instruction(self, op: str, *registers: str, base: str) -> None:
        names = [name if self.size == 8 else name.replace("X", "W") for name in registers]
        self.emit(f"{op.upper()} {','.join(names)},[{base}]")

    def load(self, place: str, value: str) -> None:
        register = self.register()
        self._instruction("ldr" + self._suffix(), register, base=self.base(place))
        self.expect(register, value)

    def store(self, place: str, value: str) -> None:
        self._instruction("str" + self._suffix(), self.register(value), base=self.base(place))

    def _suffix(self) -> str:
        return {1: "b", 2: "h"}.get(self.size, "")

    def fence(self, text: str) -> None:
        self.emit(text.upper())

    def access(self, step: Step, base: str, old: int, new: int) -> str:
        op, result = step.op, ""
        if re.fullmatch(r"ld(a|ap|x|ax)?r[bh]?", op):
            self._instruction(op, result := self.register(), base=base)
        elif re.fullmatch(r"stl?r[bh]?", op):
            self._instruction(op, self.register(new), base=base)
        elif re.fullmatch(r"stl?xr[bh]?", op):
            status = self.register()
            self._instruction(op, status.replace("X", "W"), self.register(new), base=base)
            self.expect(status, 0)
        elif re.fullmatch(r"casa?l?[bh]?", op):
            self._instruction(op, result := self.register(old), self.register(new), base=base)
        elif match := re.fullmatch(r"st(add|clr|set|eor)l?[bh]?", op):
            self._instruction(op, self.register(_operand(match[1], old, new)), base=base)
        elif match := re.fullmatch(r"(?:ld(add|clr|set|eor)|swp)a?l?[bh]?", op):
            result = "" if step.discards else self.register()
            operand = self.register(_operand(match[1], old, new))
            self._instruction(op, operand, result or "XZR", base=base)
        else:
            raise UntranslatableError(f"the access `{op}`")
        return result


_CONTROLS = {
    "LSE": [
        Control("atomic_add_return", "ldaddal>ldadda"),
        Control("atomic_add_return", "ldaddal>ldaddl"),
        Control("atomic_add_return_acquire", "ldadda>ldadd"),
        Control("atomic_add_return_release", "ldaddl>ldadd"),
        Control("atomic_fetch_add_relaxed", "ldadd>stadd"),
        Control("atomic_cmpxchg", "casal>casl"),
        Control("atomic_read_acquire", "ldar>ldr"),
        Control("atomic_set_release", "stlr>str"),
        Control("atomic_read/dependent", "dependency>"),
        Control("refcount_dec_and_test", "dmb ishld>"),
        Control("smp_mb", "ish$>ishld"),
        Control("smp_mb", "ish$>ishst"),
        Control("smp_rmb", "dmb.*>"),
        Control("smp_wmb", "dmb.*>"),
        Control("smp_mb__before_atomic", "dmb.*>"),
        Control("smp_mb__after_atomic", "dmb.*>"),
    ],
    "LL/SC": [
        Control("atomic_add_return", "ldxr>ldaxr; dmb ish>"),
        Control("atomic_add_return", "stlxr>stxr"),
        Control("atomic_add_return_acquire", "ldaxr>ldxr"),
        Control("atomic_add_return_release", "stlxr>stxr"),
        Control("atomic_inc", "xr>r"),
        Control("bit_spin_lock", "ldaxr>ldxr"),
        Control("bit_spin_lock", "stlxr>stxr"),
    ],
}

ARCHITECTURE = Architecture(_Machine, _Reader(), _Assembler, _CONTROLS)
