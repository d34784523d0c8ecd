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


class _Test:
    """What one test has printed so far."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.cases: Counter[str] = Counter()
        self.planned: int | None = None
        self.skip_reason = ""
        self.problems: list[str] = []
        self.background: list[str] = []

    def comment(self, text: str) -> None:
        self.lines.append(_KEYWORDS.sub(r"\1 :", text if text.startswith("#") else f"# {text}"))

    def result(self, name: str, failed: bool, skip_reason: str | None = None) -> None:
        self.cases["failed" if failed else "passed" if skip_reason is None else "skipped"] += 1
        line = f"{'not ok' if failed else 'ok'} {self.cases.total()} {name.replace('#', '%23')}"
        if skip_reason is not None and not failed:
            line += f" # SKIP {skip_reason}"
            self.skip_reason = skip_reason
        self.lines.append(_KEYWORDS.sub(r"\1 :", line))


class Report:
    """Prints each test once it has ended, because only then is its number of cases known.

    The totals count cases, not tests.
    """

    def __init__(self, tests: int) -> None:
        self.totals: Counter[str] = Counter()
        self._number = 0
        self._since = time.monotonic()
        self._test = _Test()
        print(f"KTAP version 1\n1..{tests}", flush=True)

    def line(self, text: str) -> None:
        """Takes a line that the running test printed."""
        test = self._test
        if result := _RESULT.fullmatch(text):
            test.result(result[2], bool(result[1]), result[3])
        elif plan := _PLAN.match(text):
            test.planned, test.skip_reason = int(plan[1]), plan[2] or test.skip_reason
        elif totals := re.match(r"# Totals: (.*)", text):
            test.planned = sum(map(int, re.findall(r"\d+", totals[1])))
        elif not re.match(r"K?TAP version", text):
            for part in text.splitlines():
                test.comment(part)

    def background(self, text: str) -> None:
        """Records a line from the kernel or the emulator, to show if the running test fails."""
        self._test.background += text.splitlines()

    def problem(self, reason: str) -> None:
        """Fails the running test, even if all of its own cases pass."""
        if reason not in self._test.problems:
            self._test.problems.append(reason)

    def end(self, name: str, status: int | None) -> None:
        """Closes the running test, which exited with `status` or, if that is None, never did."""
        test, cases, name = self._test, self._test.cases, name.replace("#", "%23")
        if status not in (None, 0, SKIP_STATUS) and not cases["failed"]:
            self.problem(f"exit status {status}")
        elif status == 0 and (test.planned != cases.total() or not cases):
            self.problem("it did not report the cases that it planned")
        for text in test.background[-600:] if cases["failed"] or test.problems else []:
            test.comment(f"# {text}")
        note = "; ".join(test.problems)
        if note:
            test.result(note, failed=True)

        if cases:
            test.lines[:0] = ["KTAP version 1", f"# Subtest: {name}", f"1..{cases.total()}"]
        else:
            cases["skipped"] = 1
        if not cases["failed"] and not cases["passed"]:
            note = f"SKIP {test.skip_reason}".strip()
        now = time.monotonic()
        self._number += 1
        verdict = f"{'not ok' if cases['failed'] else 'ok'} {self._number} {name}"
        print(*(f"  {line}\n" for line in test.lines), sep="", end="")
        print(f"# {name} took {now - self._since:.0f} s")
        print(f"{verdict} # {note}" if note else verdict, flush=True)
        self.totals += cases
        self._test, self._since = _Test(), now

    def finish(self) -> int:
        """Prints the totals and returns the exit status."""
        print(", ".join(f"{self.totals[kind]} {kind}" for kind in ("passed", "failed", "skipped")))
        return 1 if self.totals["failed"] else 0
