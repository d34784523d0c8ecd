# SPDX-License-Identifier: GPL-2.0
"""Runs litmus tests through herd7, each distinct one once."""

import os
import re
import subprocess
import tempfile
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from pathlib import Path

_BATCH = 40
# herd7 prints these when its model did not fully apply to a test. One flag is harmless, because
# Linux does keep all CPUs in one shareability domain. A data race is a verdict.
_DOUBT = re.compile(r"^(Flag (?!Assuming-common-inner-shareable|data-race)|Loop)", re.MULTILINE)


@dataclass(frozen=True)
class Verdict:
    """Whether the model forbids the outcome and finds no data race, and what herd7 printed."""

    forbidden: bool
    report: str


def _run(options: list[str], tests: list[str]) -> list[Verdict]:
    with tempfile.TemporaryDirectory(prefix="katomic-") as folder:
        files = [Path(folder, f"{number}.litmus") for number in range(len(tests))]
        for file, test in zip(files, tests, strict=True):
            file.write_text(test.replace(" test\n", f" test{file.stem}\n", 1))
        model = Path(os.environ["KSRC"], "tools/memory-model")
        command = ["herd7", *options, *map(str, files)]
        result = subprocess.run(command, cwd=model, capture_output=True, text=True, check=False)
    pattern = r"^Test test(\d+) \w+\n(States [1-9].*?^Observation \w+ (\w+) .*?)$"
    found = {int(m[1]): m for m in re.finditer(pattern, result.stdout, re.MULTILINE | re.DOTALL)}
    for number, test in enumerate(tests):
        if number not in found or _DOUBT.search(found[number][2]):
            said = found[number][2] if number in found else result.stderr
            raise SystemExit(f"katomic: herd7 has no verdict on this test:\n{test}{said}")
    reports = (found[number].group(2, 3) for number in range(len(tests)))
    return [Verdict(seen == "Never" and "data-race" not in text, text) for text, seen in reports]


def judge(tests: Iterable[str], model: str = "") -> dict[str, Verdict]:
    """Returns each test's verdict. All must be in C, or all in one architecture's assembly.

    `model` is the file of the model for the assembly, unless it is herd7's default.
    """
    distinct = list(dict.fromkeys(tests))
    options = ["-model", model] if model else []
    if distinct and distinct[0].startswith("C "):
        options = ["-conf", "linux-kernel.cfg"]
    run = partial(_run, options)
    batches = [distinct[at : at + _BATCH] for at in range(0, len(distinct), _BATCH)]
    with ThreadPoolExecutor(int(os.environ["JOBS"])) as pool:
        verdicts = [verdict for batch in pool.map(run, batches) for verdict in batch]
    return dict(zip(distinct, verdicts, strict=True))
