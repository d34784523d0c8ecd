# SPDX-License-Identifier: GPL-2.0
"""Puts an operation's steps into a litmus test in herd7's assembly languages.

Each access keeps its mnemonic, and gets the test's registers and values. The outcome includes that
the operation took its recorded path: its loads find `old`, and a store-conditional succeeds.
"""

import itertools
import re
from abc import abstractmethod

from .litmus import Writer
from .shapes import CHASE, STORE
from .steps import BRANCH, Step, Steps
from .trace import UntranslatableError


class _Assembler(Writer):
    LANGUAGE = ""
    BARRIERS: tuple[str, ...] = ()
    PLACES: tuple[str, ...] = ()
    REGISTERS: tuple[str, ...] = ()
    # A branch on a register, and an address that depends on one. x86-64's steps have neither.
    CONTROL_DEPENDENCY = ""
    ADDRESS_DEPENDENCY: tuple[str, ...] = ()

    def __init__(self, kind: str, steps: Steps) -> None:
        # An operation that can only clear bits needs values that fall.
        clears = any(re.search("clr|amoand", step.op) for step in steps)
        old, new, other = (3, 2, 1) if clears else (0, 1, 2)
        super().__init__(kind, {"old": str(old), "new": str(new), "other": str(other)})
        self._steps = steps
        sizes = {step.size for step in steps if step.size} or {4}
        if len(sizes) > 1:
            raise UntranslatableError("accesses of several sizes to one word")
        self.size = sizes.pop()
        self.initial: list[str] = []
        self._labels = itertools.count()

    def begin_thread(self) -> None:
        super().begin_thread()
        self._free = iter(self.REGISTERS)
        for place, register in zip("xyz", self.PLACES, strict=True):
            self.initial.append(f"{len(self.threads) - 1}:{register}={place}")

    def register(self, value: object = None) -> str:
        """Returns an unused register, which holds `value` from the start."""
        name = next(self._free)
        if value is not None:
            self.initial.append(f"{len(self.threads) - 1}:{name}={value}")
        return name

    def base(self, place: str) -> str:
        return self.PLACES["xyz".index(place)]

    def barrier(self, name: str) -> None:
        self.emit(self.BARRIERS[("mb", "rmb", "wmb").index(name)])

    def fence(self, text: str) -> None:
        self.emit(text)

    def branch(self, register: str) -> None:
        label = f"L{next(self._labels)}"
        self.emit(self.CONTROL_DEPENDENCY.format(on=register, label=label), f"{label}:")

    def depend(self, base: str, register: str) -> str:
        """Returns a register that holds `base`, and depends on `register`."""
        to = self.register()
        self.emit(*(line.format(to=to, base=base, on=register) for line in self.ADDRESS_DEPENDENCY))
        return to

    @abstractmethod
    def access(self, step: Step, base: str, old: int, new: int) -> str:
        """Emits the step, and returns the register that it loads, if any."""

    def operation(self, rival: bool) -> None:
        old, new = int(self.values["old"]), int(self.values["other" if rival else "new"])
        loaded: list[str] = []
        for step in self._steps:
            source = "" if step.source is None else loaded[step.source]
            register = ""
            if step.size:
                chases = self.kind == CHASE and any(loaded)
                base = self.base("x" if chases else "y")
                register = self.access(
                    step, self.depend(base, source) if source else base, old, new
                )
                if register and self.kind != STORE:
                    self.expect(register, 0 if chases else old)
            elif step.op != BRANCH:
                self.fence(step.op)
            elif source:
                self.branch(source)
            loaded.append(register)

    def program(self, first: str) -> str:
        kind = f"uint{8 * self.size}_t"
        places = [f"{kind} x=0", f"{kind} y={first}", f"{kind} z=0"]
        columns = [[f"P{number}", *thread] for number, thread in enumerate(self.threads)]
        rows = itertools.zip_longest(*columns, fillvalue="")
        body = (" | ".join(f"{cell:28}" for cell in row) + ";" for row in rows)
        return "\n".join(
            [f"{self.LANGUAGE} test", f"{{ {'; '.join(places + self.initial)}; }}", *body]
        )


def _operand(verb: str, old: int, new: int) -> int:
    """Returns the argument with which the operation `verb` turns `old` into `new`."""
    return {"add": new - old, "clr": old & ~new, "eor": old ^ new, "xor": old ^ new}.get(verb, new)


class Arm64(_Assembler):
    LANGUAGE = "AArch64"
    BARRIERS = ("DMB ISH", "DMB ISHLD", "DMB ISHST")
    PLACES = ("X0", "X1", "X2")
    REGISTERS = tuple(f"X{n}" for n in range(3, 29))
    CONTROL_DEPENDENCY = "CBNZ {on},{label}"
    ADDRESS_DEPENDENCY = ("EOR {to},{on},{on}", "ADD {to},{base},{to}")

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


class Riscv64(_Assembler):
    LANGUAGE = "RISCV"
    BARRIERS = ("fence rw,rw", "fence r,r", "fence w,w")
    PLACES = ("x5", "x6", "x7")
    REGISTERS = tuple(f"x{n}" for n in range(8, 32))
    CONTROL_DEPENDENCY = "bne {on},x0,{label}"
    ADDRESS_DEPENDENCY = ("xor {to},{on},{on}", "add {to},{base},{to}")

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


class X86(_Assembler):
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


WRITERS: dict[str, type[Arm64 | Riscv64 | X86]] = {
    "x86_64": X86,
    "arm64": Arm64,
    "riscv64": Riscv64,
}
