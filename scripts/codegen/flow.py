# SPDX-License-Identifier: GPL-2.0
"""Follows control and the operand's address through a function in LLVM IR."""

import re
from collections.abc import Iterator

_NAME = r'%(?:"[^"]*"|[\w.$-]+)'


class Function:
    """A function's lines and control flow. Line 0 is the rest of its signature, and its entry."""

    def __init__(self, body: str) -> None:
        self.lines = body.splitlines()
        labels = {
            m[1]: at for at, line in enumerate(self.lines) if (m := re.match(r"(\S+):", line))
        }
        self.successors = []
        for at, line in enumerate(self.lines):
            targets = [labels[name[1:]] for name in re.findall(f"label ({_NAME})", line)]
            # A blank line ends a block.
            follows = bool(line.strip()) and at + 1 < len(self.lines)
            self.successors.append(targets + [at + 1] * follows)

    def matching(self, pattern: str) -> set[int]:
        return {at for at, line in enumerate(self.lines) if re.search(pattern, line)}

    def after(self, starts: set[int], barriers: set[int]) -> set[int]:
        """Returns the lines that can run after one of `starts`.

        Each path ends at its first line that is in `barriers`, and includes that line.
        """
        seen: set[int] = set()
        stack = [to for at in starts for to in self.successors[at]]
        while stack:
            if (at := stack.pop()) not in seen:
                seen.add(at)
                stack += [] if at in barriers else self.successors[at]
        return seen

    def _addresses(self) -> set[str]:
        """Returns the values that are computed from the first parameter, which is the operand."""
        names = set(re.findall(_NAME, self.lines[0])[:1])
        computes = rf"\s*({_NAME}) = (?!load|.*asm sideeffect|icmp)(.*)"
        steps = [
            (m[1], set(re.findall(_NAME, m[2])))
            for m in map(re.compile(computes).match, self.lines)
            if m
        ]
        while new := {name for name, used in steps if used & names} - names:
            names |= new
        return names

    def operand_accesses(self) -> Iterator[int]:
        """Yields each load, store and `asm!` that is given an address in the operand."""
        addresses = self._addresses()
        for at, line in enumerate(self.lines):
            if plain := re.match(rf"\s*(?:\S+ = load|store) .*, ptr ({_NAME}), align", line):
                if plain[1] in addresses:
                    yield at
            elif "asm sideeffect" in line and addresses & set(
                re.findall(_NAME, line.rpartition('"')[2])
            ):
                yield at
