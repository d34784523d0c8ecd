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


def skip(name, reason):
    _results.append(None)
    print(f"ok {len(_results)} {name} # SKIP {reason}")


def control(name, caught, why_not):
    """A deliberate fault, which is a skip if this machine cannot show it."""
    if caught:
        equal(f"control: {name}", True, True)
    else:
        skip(f"control: {name}", why_not)


def finish():
    passed, failed, skipped = map(_results.count, (True, False, None))
    print(f"# Totals: pass:{passed} fail:{failed} skip:{skipped}")
    sys.exit(1 if failed else 0)
