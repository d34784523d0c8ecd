# SPDX-License-Identifier: GPL-2.0
"""Finds the orderings in src/, and the places in it that a litmus test quotes."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]

# These files hold the single operations, whose proof is that of their rows.
_OPERATIONS = re.compile(
    r"src/(arch/.*|ffi/generic\.c"
    r"|sync/(atomic/.*|bitops/.*|barrier\.rs|dec_and_lock\.rs|refcount\.rs|wait/mod\.rs))"
)
_BARRIERS = r"barrier|(smp_|virt_|dma_)?[rw]?mb|smp_(mb|acquire)__\w+|smp_(load|store)_\w+"
_ORDERING = {
    ".c": re.compile(rf"\b({_BARRIERS})(?=\()"),
    ".rs": re.compile(
        rf"\b(Acquire|Release|Full)\b|\b({_BARRIERS}|synchronize_s?rcu\w*|store_mb"
        r"|test_and_\w+_bit(_lock)?|test_bit_acquire|clear_bit_unlock\w*)(?=\()"
    ),
}
_NOT_CODE = re.compile(r"""//[^\n]*|/\*.*?\*/|'"'|"(\\.|[^"\\])*"|\buse\s[^;]*;""", re.DOTALL)


class MismatchError(Exception):
    """A quotation does not fit the source."""


@dataclass(frozen=True, order=True)
class Site:
    """A word of the source, such as `Acquire` or `smp_wmb`."""

    file: str
    offset: int
    word: str

    def __str__(self) -> str:
        line = _code(self.file).count("\n", 0, self.offset) + 1
        return f"{self.word} at {self.file}:{line}"


@cache
def _code(file: str) -> str:
    """Returns the file's text, with blanks in place of comments, strings and imports."""
    if not (ROOT / file).is_file():
        raise MismatchError(f"there is no file {file}")
    return _NOT_CODE.sub(lambda found: re.sub(".", " ", found[0]), (ROOT / file).read_text())


def _pattern(quotation: str) -> re.Pattern[str]:
    """Layout does not matter. `@` captures a word, and `...` skips any text."""
    special = {"@": r"\b(\w+)\b", "...": ".*?", ")": r"(?:,\s*)?\)"}
    parts = [
        special.get(token, rf"\b{token}\b" if re.match(r"\w", token) else re.escape(token))
        for token in re.findall(r"\.\.\.|\w+|\S", quotation)
    ]
    return re.compile(r"\s*".join(parts), re.DOTALL)


def _orderings(file: str, start: int, end: int) -> list[Site]:
    found = _ORDERING[Path(file).suffix].finditer(_code(file), start, end)
    return [Site(file, word.start(), word[0]) for word in found]


def renamings() -> Iterator[str]:
    """Yields each import that gives something the name of an ordering. A test would believe it."""
    for path in sorted(ROOT.glob("src/**/*.rs")):
        for found in re.finditer(rf"\bas\s+(Acquire|Release|Full|{_BARRIERS})\b", _imports(path)):
            yield f"{path.relative_to(ROOT)} imports something as {found[1]}"


def _imports(path: Path) -> str:
    return " ".join(re.findall(r"^\s*(?:pub\S* )?use\s[^;]*;", path.read_text(), re.MULTILINE))


def orderings() -> Iterator[Site]:
    """Yields each ordering in src/ that is not part of a single operation."""
    for path in sorted(ROOT.glob("src/**/*")):
        file = path.relative_to(ROOT).as_posix()
        if path.suffix in _ORDERING and not _OPERATIONS.fullmatch(file):
            yield from _orderings(file, 0, len(_code(file)))


class Block:
    """The text between the braces that follow a heading, such as `fn add`. It is read forwards."""

    def __init__(self, file: str, heading: str) -> None:
        self.file, self.heading = file, heading
        code = _code(file)
        found = list(_pattern(heading).finditer(code))
        if len(found) != 1:
            raise MismatchError(f"{file} has `{heading}` {len(found)} times, and not once")
        self.position = self.end = found[0].end()
        depth = 0
        for brace in re.compile("[{}]").finditer(code, self.position):
            depth += 1 if brace[0] == "{" else -1
            if depth == 0:
                self.end = brace.end()
                break

    def _advance(self, quotation: str) -> re.Match[str]:
        found = _pattern(quotation).search(_code(self.file), self.position, self.end)
        if not found:
            raise MismatchError(f"`{quotation}` is not next in `{self.heading}` of {self.file}")
        self.position = found.end()
        return found

    def hole(self, quotation: str) -> Site | None:
        """Reads past the quotation, and returns the word in place of its `@`, if it has one."""
        found = self._advance(quotation)
        return Site(self.file, found.start(1), found[1]) if found.groups() else None

    def orderings_in(self, quotation: str) -> list[Site]:
        """Reads past the quotation, and returns the orderings within it."""
        return _orderings(self.file, *self._advance(quotation).span())
