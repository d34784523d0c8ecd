# SPDX-License-Identifier: GPL-2.0
"""The controls: slightly weakened instruction sequences, which the proof must reject."""

import re
from dataclasses import dataclass, replace

from .steps import Steps, select


def _substitute(steps: Steps, pattern: str, replacement: str) -> Steps:
    which = pattern.partition(" ")[0]
    pattern = re.sub("^(first|last) ", "", pattern)
    matches = [at for at, step in enumerate(steps) if re.search(pattern, step.op)]
    chosen = {"first": matches[:1], "last": matches[-1:]}.get(which, matches)
    return tuple(
        replace(step, op=re.sub(pattern, replacement, step.op)) if at in chosen else step
        for at, step in enumerate(steps)
    )


@dataclass(frozen=True)
class Control:
    """Weakens the steps of `row`. `edits` is a list of `pattern>replacement`.

    A pattern that starts with `first ` or `last ` changes only that one of the steps that match.
    The pattern `dependency` removes all dependencies.
    """

    row: str
    edits: str

    def __str__(self) -> str:
        return f"{self.row} with {self.edits.replace('>', ' -> ')}"

    def weaken(self, steps: Steps) -> Steps:
        for edit in self.edits.split("; "):
            pattern, replacement = edit.split(">")
            if pattern == "dependency":
                steps = tuple(replace(step, source=None) for step in steps)
            else:
                steps = _substitute(steps, pattern, replacement)
        return select(steps, [index for index, step in enumerate(steps) if step.op])
