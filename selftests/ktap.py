# SPDX-License-Identifier: GPL-2.0
"""KTAP output for the selftests that are written in Python."""

import sys

_results = []
print("KTAP version 1")


def equal(name, expected, actual):
    _results.append(expected == actual)
    if expected != actual:
        print(f"# expected {expected!r}, got {actual!r}")
    print(f"{'ok' if _results[-1] else 'not ok'} {len(_results)} {name}")


def finish():
    print(f"# Totals: pass:{sum(_results)} fail:{_results.count(False)} skip:0")
    sys.exit(0 if all(_results) else 1)
