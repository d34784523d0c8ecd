# SPDX-License-Identifier: GPL-2.0
"""How `make prove` runs, reads and weakens riscv64's instructions."""

import re
from collections.abc import Sequence

import unicorn  # type: ignore[import-not-found]

from codegen.listing import Insn
from prove.architecture import Architecture
from prove.assembly import Assembler
from prove.controls import Control
from prove.steps import Access, Reader, Step
from prove.trace import ZEROES, Machine, UntranslatableError

_UC = unicorn.riscv_const


class _Machine(Machine):
    MODE = (unicorn.UC_ARCH_RISCV, unicorn.UC_MODE_RISCV64)
    ARGUMENTS = tuple(range(_UC.UC_RISCV_REG_A0, _UC.UC_RISCV_REG_A4))
    STACK, TASK, RESULT = _UC.UC_RISCV_REG_SP, _UC.UC_RISCV_REG_TP, _UC.UC_RISCV_REG_A0

    def link(self, code: dict[int, Insn], end: int) -> None:
        # Each `auipc` becomes a `lui` that points at zeroed memory. Every constant then reads as
        # zero, and a search finds a word's first bit.
        for at, insn in code.items():
            if insn.op == "auipc":
                register = int.from_bytes(self.cpu.mem_read(at, 2), "little") & 0xF80
                self.cpu.mem_write(at, (ZEROES | register | 0x37).to_bytes(4, "little"))


def _registers(text: str) -> list[str]:
    return re.findall(r"\b(?:[ast]\d+|ra|zero)\b", text)


class _Reader(Reader):
    BARRIERS = r"fence( \w+, [iorw]+)?"
    BRANCHES = r"b(eq|ne|lt|ge|gt|le)[uz]? .*"
    INERT = (
        r"(li|lui|auipc|mv|not|negw?|(add|sub|sll|srl|sra)i?w?|(and|or|xor)i?|slti?u?|mul|sext\.w"
        r"|zext\.b|s(eq|ne|lt|gt)z|l[bhwd]u?|s[bhwd]|nop|j|jr|jal|jalr|ret)( .*)?|fence w, 0"
    )

    def access(self, insn: Insn) -> Access:
        first, address = _registers(insn.args)[:1], _registers(insn.args.split("(")[-1])
        if insn.op.startswith("s"):
            return Access(insn.op, address, status=first if insn.op.startswith("sc.") else [])
        if first == ["zero"]:
            return Access(insn.op, address, discards=True)
        return Access(insn.op, address, first)

    def tested(self, insn: Insn) -> Sequence[str]:
        return _registers(insn.args)

    def computes(self, insn: Insn) -> tuple[Sequence[str], Sequence[str]]:
        registers = _registers(insn.args)
        outputs = [name for name in registers[:1] if name != "zero"]
        return outputs, [] if re.fullmatch("l[bhwd]u?|s[bhwd]", insn.op) else registers[1:]


def _operand(verb: str, old: int, new: int) -> int:
    """Returns the argument with which the operation `verb` turns `old` into `new`."""
    return {"add": new - old, "xor": old ^ new}.get(verb, new)


class _Assembler(Assembler):
    LANGUAGE = "RISCV"
    BARRIERS = ("fence rw,rw", "fence r,r", "fence w,w")
    PLACES = ("x5", "x6", "x7")
    REGISTERS = tuple(f"x{n}" for n in range(8, 32))
    CONTROL_DEPENDENCY = "bne {on},x0,{label}"
    ADDRESS_DEPENDENCY = ("xor {to},{on},{on}", "add {to},{base},{to}")
    CLEARING = ("amoand",)

    def _suffix(self) -> str:
        return {1: "b", 2: "h", 4: "w", 8: "d"}[self.size]

    def load(self, place: str, value: str) -> None:
        self.expect(self.access(Step(f"l{self._suffix()}"), self.base(place), 0, 0), value)

    def store(self, place: str, value: str) -> None:
        self.access(Step(f"s{self._suffix()}"), self.base(place), 0, int(value))

    def fence(self, text: str) -> None:
        # The model has no device I/O, so the fence's `i` and `o` are dropped.
        sets = re.sub("[io ]", "", text.removeprefix("fence") or "rw,rw")
        self.emit(f"fence {sets}")

    def access(self, step: Step, base: str, old: int, new: int) -> str:
        op, result = step.op.replace("aqrl", "aq.rl"), ""
        if re.fullmatch(r"l[bhwd]u?|lr\.[wd](\.aq)?(\.rl)?", op):
            self.emit(f"{op} {(result := self.register())},0({base})")
        elif re.fullmatch(r"s[bhwd]", op):
            self.emit(f"{op} {self.register(new)},0({base})")
        elif re.fullmatch(r"sc\.[wd](\.aq)?(\.rl)?", op):
            self.emit(f"{op} {(status := self.register())},{self.register(new)},0({base})")
            self.expect(status, 0)
        elif match := re.fullmatch(r"amo(add|and|or|xor|swap)\.[wd](\.aq)?(\.rl)?", op):
            result = "" if step.discards else self.register()
            operand = self.register(_operand(match[1], old, new))
            self.emit(f"{op} {result or 'x0'},{operand},({base})")
        else:
            raise UntranslatableError(f"the access `{op}`")
        return result


_CONTROLS = {
    "": [
        Control("atomic_add_return", "aqrl>aq"),
        Control("atomic_add_return", "aqrl>rl"),
        Control("atomic_add_return_acquire", "r, rw>r, r"),
        Control("atomic_add_return_release", "rw, w>w, w"),
        Control("atomic_cmpxchg", "fence.*>"),
        Control("atomic_cmpxchg", ".rl>"),
        Control("atomic_cmpxchg_relaxed", "lr.w>lw; sc.w>sw"),
        Control("atomic_read_acquire", "r, rw>r, r"),
        Control("atomic_set_release", "rw, w>w, w"),
        Control("atomic_read/dependent", "dependency>"),
        Control("refcount_dec_and_test", "dependency>"),
        Control("bit_spin_lock", ".aq>"),
        Control("bit_spin_lock", ".rl>"),
        Control("smp_mb", "rw, rw>rw, w"),
        Control("smp_rmb", "fence.*>"),
        Control("smp_wmb", "fence.*>"),
        Control("smp_mb__before_atomic", "fence.*>"),
        Control("smp_mb__after_atomic", "fence.*>"),
    ],
}

ARCHITECTURE = Architecture(_Machine, _Reader(), _Assembler, _CONTROLS)
