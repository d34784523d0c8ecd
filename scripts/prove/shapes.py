# SPDX-License-Identifier: GPL-2.0
"""The litmus tests, in a notation that serves C and every architecture.

Threads are separated by `|`. `x=1` is a store, and `x?1` a load that sees that value in the outcome
under test. `mb`, `rmb` and `wmb` are barriers. `OP` is the operation: it works on `y`, where it
finds `old` and leaves `new`. `RIVAL` is the same operation, which finds `old` too. `x` and `z`
start at 0.
"""

from dataclasses import dataclass

LOAD, STORE, UPDATE, FENCE, CHASE = "L", "S", "U", "F", "C"


@dataclass(frozen=True)
class Shape:
    """A test for the operations of `kinds`. `y` starts as `first`, and ends as `last`."""

    name: str
    kinds: str
    threads: str
    first: str = "old"
    last: str = "new"


SHAPES = (
    Shape("message passing, as the writer", "SU", "x=1 OP | y?new mb x?0"),
    Shape("message passing, as the reader", "LU", "x=1 mb y=old | OP x?0", first="other"),
    Shape("message passing, after smp_wmb", "SU", "x=1 wmb OP | y?new mb x?0"),
    Shape("message passing, before smp_rmb", "LU", "x=1 mb y=old | OP rmb x?0", first="other"),
    Shape("load buffering, as the writer", "SU", "x?1 OP | y?new mb x=1"),
    Shape("load buffering, as the reader", "LU", "x?1 mb y=old | OP x=1", first="other"),
    Shape("store buffering, as the writer", "SU", "OP x?0 | x=1 mb y?old"),
    Shape("store buffering, as the reader", "LU", "x=1 OP | y=other mb x?0", last="other"),
    Shape("between a store and a load", "SUF", "x=1 OP z?0 | z=1 mb x?0"),
    Shape("between two stores", "SUF", "x=1 OP z=1 | z?1 mb x?0"),
    Shape("between two loads", "SUF", "x=1 mb z=1 | z?1 OP x?0"),
    Shape("between a load and a store", "SUF", "x?1 OP z=1 | z?1 mb x=1"),
    Shape("cumulativity", "SU", "x=1 | x?1 OP | y?new mb x?0"),
    Shape("cumulativity of a barrier", "F", "x=1 | x?1 OP z=1 | z?1 mb x?0"),
    Shape("release sequence", "U", "x=1 mb y=old | OP | y?new mb x?0", first="other"),
    Shape("atomicity against an update", "U", "OP | RIVAL"),
    Shape("atomicity against a store", "U", "OP | y=other"),
    # The operation's second load is of `x`, through an address that depends on its first, and sees
    # 0.
    Shape("address dependency", "C", "x=1 mb y=old | OP", first="other"),
)

# Both models must allow this outcome. Otherwise the operation cannot take its path at all, and
# every other outcome would be forbidden for that reason alone.
ALONE = Shape("the operation alone", "LSUC", "OP")
