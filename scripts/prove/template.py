# SPDX-License-Identifier: GPL-2.0
"""Makes litmus tests from a file of types/ and the source that it quotes.

docs/architectures.md describes the files.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from .source import Block, MismatchError, Site

# For each word that can fill a hole, the words that are one step weaker.
WEAKER: dict[str, tuple[str, ...]] = {
    "Full": ("Acquire", "Release"),
    "Acquire": ("Relaxed",),
    "Release": ("Relaxed",),
    "Relaxed": (),
    "smp_mb": ("smp_rmb", "smp_wmb"),
    "smp_mb__before_atomic": ("barrier",),
    "smp_mb__after_atomic": ("barrier",),
    "smp_rmb": ("barrier",),
    "smp_wmb": ("barrier",),
    "barrier": ("nothing",),
    "on_each_cpu": ("smp_mb",),
    "synchronize_rcu": ("smp_mb",),
    "smp_store_mb": ("WRITE_ONCE",),
    "smp_store_release": ("atomic_set",),
}
_SUFFIX = {"Full": "", "Acquire": "_acquire", "Release": "_release", "Relaxed": "_relaxed"}
# A cross-CPU call releases its request and acquires the answer, as kernel/smp.c does.
_CALL = "smp_store_release(call, 1); answered = smp_load_acquire(answer);"
_HANDLER = re.compile(r"^\tinterrupt \{\n(.*?)^\t\}\n(.*?)(?=^\})", re.MULTILINE | re.DOTALL)


def _fill(text: str, word: str) -> str:
    """Puts an ordering in place of `@`, as the suffix of an operation or as a function's name."""
    filled = text.replace("@", _SUFFIX.get(word, word)).replace("on_each_cpu();", _CALL)
    return re.sub(r"\b(atomic_read|atomic_set)_relaxed\b", r"\1", filled)


def _interrupt(test: str) -> Iterator[str]:
    """Yields a test for each place between two lines of its thread where the handler can run."""
    found = _HANDLER.search(test)
    if not found:
        yield test
        return
    thread = found[2].splitlines(keepends=True)
    for at in range(len(thread) + 1):
        body = "".join([*thread[:at], found[1], *thread[at:]])
        yield test[: found.start()] + body + test[found.end() :]


@dataclass(frozen=True)
class _Line:
    text: str
    site: Site | None


class Template:
    """One file of types/, whose quotations have been found in the source."""

    def __init__(self, path: Path) -> None:
        self._lines: list[_Line] = []
        self._file = ""
        self._block: Block | None = None
        for number, line in enumerate(path.read_text().splitlines(), 1):
            if not line.lstrip().startswith("#"):
                try:
                    self._read(line)
                except MismatchError as error:
                    raise MismatchError(f"{error} ({path.name}:{number})") from None
        self.sites = {line.site for line in self._lines if line.site}

    def _read(self, line: str) -> None:
        text, _, comment = (part.rstrip() for part in line.partition("// "))
        site = None
        if place := re.fullmatch(r"in (?:(src/\S+), )?(.+)", comment):
            self._file = place[1] or self._file
            self._block = Block(self._file, place[2])
        elif comment and self._block:
            site = self._block.hole(comment)
        elif comment:
            raise MismatchError("a quotation comes before the first `// in`")
        if ("@" in text) != bool(site):
            raise MismatchError("a line needs `@` both in its code and in its quotation")
        if site and site.word not in WEAKER:
            raise MismatchError(f"{site} is not an ordering that the tests know")
        if text.strip():
            self._lines.append(_Line(text, site))

    def tests(self, weakened: Site | None = None, to: str = "") -> Iterator[str]:
        """Returns the tests of the source as it is, or with one ordering replaced."""
        lines = [
            _fill(line.text, to if line.site == weakened else line.site.word)
            if line.site
            else line.text
            for line in self._lines
        ]
        # Without `barrier()`, the compiler may swap the lines on either side of it.
        for at, line in enumerate(lines):
            if line.strip() == "nothing();":
                lines[at - 1 : at + 2] = lines[at + 1], "", lines[at - 1]
        return _interrupt("\n".join(["C test", *filter(None, lines), ""]))
