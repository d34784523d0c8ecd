# SPDX-License-Identifier: GPL-2.0
"""Nests each test's KTAP in one stream, and counts the results."""

import re
import time
from collections import Counter

SKIP_STATUS = 4
_RESULT = re.compile(r"(not )?ok \d+\b *(?:- )?(.*?)(?: *# SKIP\b *(.*))?")
_PLAN = re.compile(r"1\.\.(\d+)(?: # SKIP *(.*))?")
# kunit.py treats these words as KTAP structure, or as the end of its input, even in a comment.
_KEYWORDS = re.compile(r"(Subtest|List of all partitions|not syncing: VFS|reboot(?=: System)):")


class Result:
    """What one test has printed so far."""

    def __init__(self, name: str) -> None:
        self.name = name.replace("#", "%23")
        self.cases: Counter[str] = Counter()
        self.lines: list[str] = []
        self.note = ""
        self.seconds = 0.0
        self.start = time.monotonic()
        self._planned: int | None = None
        self._skip_reason = ""
        self._problems: list[str] = []
        self._background: list[str] = []

    def _comment(self, text: str) -> None:
        self.lines.append(_KEYWORDS.sub(r"\1 :", text if text.startswith("#") else f"# {text}"))

    def _case(self, name: str, failed: bool, skip_reason: str | None = None) -> None:
        self.cases["failed" if failed else "passed" if skip_reason is None else "skipped"] += 1
        line = f"{'not ok' if failed else 'ok'} {self.cases.total()} {name.replace('#', '%23')}"
        if skip_reason is not None and not failed:
            line += f" # SKIP {skip_reason}"
            self._skip_reason = skip_reason
        self.lines.append(_KEYWORDS.sub(r"\1 :", line))

    def line(self, text: str) -> None:
        """Takes a line that the test printed."""
        if result := _RESULT.fullmatch(text):
            self._case(result[2], bool(result[1]), result[3])
        elif plan := _PLAN.match(text):
            self._planned, self._skip_reason = int(plan[1]), plan[2] or self._skip_reason
        elif totals := re.match(r"# Totals: (.*)", text):
            self._planned = sum(map(int, re.findall(r"\d+", totals[1])))
        elif not re.match(r"K?TAP version", text):
            for part in text.splitlines():
                self._comment(part)

    def background(self, text: str) -> None:
        """Records a line from the kernel or the emulator, to show if the test fails."""
        self._background += text.splitlines()

    def problem(self, reason: str) -> None:
        """Fails the test, even if all of its own cases pass."""
        if reason not in self._problems:
            self._problems.append(reason)

    def end(self, status: int | None) -> "Result":
        """Closes the test, which exited with `status` or, if that is None, never did."""
        cases = self.cases
        if status not in (None, 0, SKIP_STATUS) and not cases["failed"]:
            self.problem(f"exit status {status}")
        elif status == 0 and (self._planned != cases.total() or not cases):
            self.problem("it did not report the cases that it planned")
        for text in self._background[-1000:] if cases["failed"] or self._problems else []:
            self._comment(f"# {text}")
        self.note = "; ".join(self._problems)
        if self.note:
            self._case(self.note, failed=True)

        if cases:
            self.lines[:0] = ["KTAP version 1", f"# Subtest: {self.name}", f"1..{cases.total()}"]
        else:
            cases["skipped"] = 1
        if not cases["failed"] and not cases["passed"]:
            self.note = f"SKIP {self._skip_reason}".strip()
        self.seconds = time.monotonic() - self.start
        return self


class Report:
    """Prints each test once it has ended, because only then is its number of cases known.

    The totals count cases, not tests.
    """

    def __init__(self, tests: int) -> None:
        self.totals: Counter[str] = Counter()
        self._number = 0
        print(f"KTAP version 1\n1..{tests}", flush=True)

    def add(self, test: Result) -> None:
        self._number += 1
        verdict = f"{'not ok' if test.cases['failed'] else 'ok'} {self._number} {test.name}"
        print(*(f"  {line}\n" for line in test.lines), sep="", end="")
        print(f"# {test.name} took {test.seconds:.0f} s")
        print(f"{verdict} # {test.note}" if test.note else verdict, flush=True)
        self.totals += test.cases

    def finish(self) -> int:
        """Prints the totals and returns the exit status."""
        print(", ".join(f"{self.totals[kind]} {kind}" for kind in ("passed", "failed", "skipped")))
        return 1 if self.totals["failed"] else 0
