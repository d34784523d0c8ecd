#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
# only: arch=x86_64 profile=debug,rt backend=native
"""Each operation reports the same accesses to KASAN as its C twin does."""

import os
import re
from pathlib import Path

from codegen.listing import variants
from ktap import equal, finish
from operations.table import rows

code = variants(Path(os.environ["MODULES"]) / "katomic_twins.ko", "x86_64", None)[""]


def checks(function):
    """Returns the strongest KASAN check in the function.

    C's loops have both a read check and a write check, but the write check alone covers as much.
    """
    found = {insn.symbol for insn in code[function] if re.match("__kasan_check", insn.symbol)}
    return max(found, default=None)


# The other kinds cannot be compared: C's READ_ONCE() is instrumented by the compiler and not by a
# call, and some of C's other operations are not inline.
compared = [row for row in rows() if row.kind in ("atomic", "bit", "plain", "local", "percpu")]
compared = [row for row in compared if "cond_read" not in row.name]
for kind in sorted({row.kind for row in compared}):
    ours, theirs = (
        {r.name: checks(f"{side}_{r.symbol}") for r in compared if r.kind == kind}
        for side in ("rust", "c")
    )
    equal(f"the {kind} rows", [], [name for name in ours if ours[name] != theirs[name]])
equal("C does check", "__kasan_check_write", checks("c_atomic_inc"))
finish()
