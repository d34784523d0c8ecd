#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
# only: arch=x86_64 profile=default backend=native kernel=test
"""The commands of docs/walkthrough.md work as they are written, and print what the page shows.

A block that is marked `sh` is a step, one that is marked `text` is the output of the step before
it, and one whose mark has a second word is a file of that name.
"""

import os
import re
import subprocess
import tempfile
from pathlib import Path

from ktap import equal, finish

ROOT = Path(os.environ["ROOT"])
BLOCK = re.compile(r"^```(\w+) ?(.*)\n((?s:.*?))^```$", re.MULTILINE)


def follow(page, scratch):
    """Runs the page in one shell. Returns its status, and each step's output and expected lines."""
    script, expected = ["set -e"], []
    for language, file, text in BLOCK.findall(page):
        if file:
            script.append(f"cat >{file} <<'END_OF_FILE'\n{text}END_OF_FILE")
        elif language == "sh":
            script.append(f"{{\n{text}}} >{scratch}/{len(expected)}.log 2>&1")
            expected.append([])
        else:
            expected[-1] = text.splitlines()
    shell = ["sh", "-c", "\n".join(script)]
    result = subprocess.run(shell, cwd=scratch / "katomic", stdin=subprocess.DEVNULL, check=False)
    logs = sorted(scratch.glob("*.log"), key=lambda log: int(log.stem))
    return result.returncode, zip((log.read_text() for log in logs), expected, strict=False)


with tempfile.TemporaryDirectory() as folder:
    scratch = Path(folder)
    subprocess.run([ROOT / "scripts/targets/dist.sh"], cwd=scratch, check=True, capture_output=True)
    (scratch / "katomic").mkdir()
    tarball = next(scratch.glob("*.tar.gz"))
    subprocess.run(
        ["tar", "-xf", tarball, "--strip-components=1", "-C", scratch / "katomic"], check=True
    )

    status, steps = follow((ROOT / "docs/walkthrough.md").read_text(), scratch)
    output = ""
    for number, (output, lines) in enumerate(steps, 1):
        equal(f"block {number} prints no warning", [], re.findall("(?i).*warning.*", output))
        if lines:
            equal(
                "and ends with the lines that the page shows",
                lines,
                output.splitlines()[-len(lines) :],
            )
    equal("every step succeeds", "", output[-2000:] or f"status {status}" if status else "")
finish()
