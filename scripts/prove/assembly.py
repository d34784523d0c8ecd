# SPDX-License-Identifier: GPL-2.0
"""Puts an operation's steps into a litmus test in one of herd7's assembly languages.

Each access keeps its mnemonic, and gets the test's registers and values. The outcome includes that
the operation took its recorded path: its loads find `old`, and a store-conditional succeeds.
"""

import itertools
from abc import abstractmethod

from .litmus import Writer
from .shapes import CHASE, STORE
from .steps import BRANCH, Step, Steps
from .trace import UntranslatableError


class Assembler(Writer):
    """Writes tests in one architecture's assembly."""

    LANGUAGE = ""
    # The file of herd7's model, unless it is the language's default.
    MODEL = ""
    # The instructions for smp_mb, smp_rmb and smp_wmb.
    BARRIERS: tuple[str, ...] = ()
    # The registers for the addresses of x, y and z, and those for everything else.
    PLACES: tuple[str, ...] = ()
    REGISTERS: tuple[str, ...] = ()
    # A branch on a register, and an address that depends on one, if the steps can have them.
    CONTROL_DEPENDENCY = ""
    ADDRESS_DEPENDENCY: tuple[str, ...] = ()
    # Parts of the mnemonics that can only clear bits, and so need values that fall.
    CLEARING: tuple[str, ...] = ()

    def __init__(self, kind: str, steps: Steps) -> None:
        clears = any(part in step.op for part in self.CLEARING for step in steps)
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
