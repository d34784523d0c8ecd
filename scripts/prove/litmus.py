# SPDX-License-Identifier: GPL-2.0
"""Writes a shape as a litmus test. This has the part that all languages share, and C."""

import re
from abc import ABC, abstractmethod
from dataclasses import dataclass

from .shapes import CHASE, STORE, UPDATE, Shape


class Writer(ABC):
    """Writes one test. `values` gives the numbers that a shape calls `old`, `new` and `other`."""

    def __init__(self, kind: str, values: dict[str, str]) -> None:
        self.kind, self.values = kind, values
        self.threads: list[list[str]] = []
        self.conditions: list[str] = []

    def emit(self, *lines: str) -> None:
        self.threads[-1] += lines

    def expect(self, register: str, value: object) -> None:
        self.conditions.append(f"{len(self.threads) - 1}:{register}={value}")

    def begin_thread(self) -> None:
        self.threads.append([])

    @abstractmethod
    def load(self, place: str, value: str) -> None: ...

    @abstractmethod
    def store(self, place: str, value: str) -> None: ...

    @abstractmethod
    def barrier(self, name: str) -> None: ...

    @abstractmethod
    def operation(self, rival: bool) -> None: ...

    @abstractmethod
    def program(self, first: str) -> str: ...

    def write(self, shape: Shape) -> str:
        for thread in shape.threads.split("|"):
            self.begin_thread()
            for word in thread.split():
                if access := re.fullmatch(r"(\w)([=?])(\w+)", word):
                    write = self.store if access[2] == "=" else self.load
                    write(access[1], self.values.get(access[3], access[3]))
                elif word.isupper():
                    self.operation(rival=word == "RIVAL")
                else:
                    self.barrier(word)
        if self.kind in (STORE, UPDATE):
            self.conditions.append(f"y={self.values[shape.last]}")
        outcome = " /\\ ".join(self.conditions)
        return f"{self.program(self.values[shape.first])}\nexists ({outcome})\n"


@dataclass(frozen=True)
class COperation:
    """C code that finds `old` in `y` and leaves `new`. It may store what it read in `found`."""

    kind: str
    text: str
    old: int = 1
    new: int = 2
    other: int = 4


class CWriter(Writer):
    def __init__(self, operation: COperation) -> None:
        values = {name: str(getattr(operation, name)) for name in ("old", "new", "other")}
        # In C an address dependency needs a pointer, so `y` then holds addresses.
        super().__init__(
            operation.kind, {"old": "x", "other": "z"} if operation.kind == CHASE else values
        )
        self._text = operation.text

    def load(self, place: str, value: str) -> None:
        register = f"r{len(self.conditions)}"
        self.emit(f"int {register} = READ_ONCE(*{place});")
        self.expect(register, value)

    def store(self, place: str, value: str) -> None:
        self.emit(f"WRITE_ONCE(*{place}, {value});")

    def barrier(self, name: str) -> None:
        self.emit(f"smp_{name}();")

    def operation(self, rival: bool) -> None:
        self.emit(self._text)
        if "found" in self._text:
            self.expect("found", self.values["old"])
        if self.kind == CHASE:
            self.load("found", "0")

    def program(self, first: str) -> str:
        lines = ["C test", f"{{ y={first}; }}"]
        for number, thread in enumerate(self.threads):
            lines += [f"P{number}(int *x, int *y, int *z)", "{", *(f"\t{s}" for s in thread), "}"]
        return "\n".join(lines)
