# SPDX-License-Identifier: GPL-2.0
"""Changes the operand while a row runs, as another CPU would.

A litmus test covers only one successful attempt. These runs check that an attempt fails when the
operand has changed, and they find the paths on which the row then retries.
"""

import itertools
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace

from operations.table import Row

from .trace import OPERAND_BYTES, Call, Run, Tracer, Words, filled

_RESULT_BITS = {"void": 0, "bool": 8, "i8": 8, "i16": 16, "i32": 32}
# How many instructions a waiter runs before the lock is free again.
_HELD_FOR = 100


class NotAtomicError(Exception):
    """The row does not act on its operand in one step."""


def _outcome(row: Row, run: Run) -> tuple[int, bytes]:
    kind = row.result if row.result in _RESULT_BITS else row.width.rust_value
    return run.result % (1 << _RESULT_BITS.get(kind, 64)), run.memory


def _unraced_outcome(tracer: Tracer, row: Row, call: Call, words: Words) -> tuple[int, bytes]:
    """Returns the outcome of the call on an operand that holds `words`, with no other writer."""
    return _outcome(row, tracer.run(call._replace(words=words)))


def retries(tracer: Tracer, row: Row, run: Run, rivals: Iterable[int]) -> Iterator[Run]:
    """Writes each rival value to the operand just before the run's store.

    The row must then behave as if the operand had held that value from the start. Yields the runs
    in which it tried again and stored.
    """
    store, word = run.stores[0], (run.offset or 0) // 8
    for rival in rivals:
        words = tuple(rival if at == word else old for at, old in enumerate(run.call.words))
        raced = tracer.run(run.call, {store: words})
        if _outcome(row, raced) != _unraced_outcome(tracer, row, run.call, words):
            change = f"from {run.call.words[0]} to {rival}"
            raise NotAtomicError(f"it misses a change {change} before `{run.path[store].insn}`")
        if raced.stores and raced.stores[0] >= raced.start:
            yield raced


def check_single_read(tracer: Tracer, row: Row, run: Run, rivals: Iterable[int]) -> None:
    """Writes each rival value to the operand before each access but the first.

    `run` stores nothing. The row must either give the same result and still store nothing, or
    behave as if the operand had held the new value from the start.
    """
    accesses = [at for at, step in enumerate(run.path) if step.size]
    for at, words in itertools.product(accesses[1:], map(filled, rivals)):
        raced = tracer.run(run.call, {at: words})
        allowed = [_unraced_outcome(tracer, row, run.call, words)]
        if not raced.stores:
            memory = raced.memory[:OPERAND_BYTES] + run.memory[OPERAND_BYTES:]
            allowed.append(_outcome(row, replace(run, memory=memory)))
        if _outcome(row, raced) not in allowed:
            raise NotAtomicError(f"it mixes two values of its operand, at `{run.path[at].insn}`")


def contended(tracer: Tracer, call: Call) -> Iterator[Run]:
    """Runs a twin that clears a bit, locks it and unlocks it.

    It runs uncontended first. Then another CPU takes the lock just before it does, once and then
    twice.
    """
    writes: dict[int, Words] = {}
    for _ in range(3):
        run = tracer.run(call, writes)
        if len(run.stores) != 3 or run.stores[1] < max(writes, default=0):
            raise NotAtomicError("it does not wait for a lock that is held")
        yield run
        writes |= {run.stores[1]: filled(-1), run.stores[1] + _HELD_FOR: filled(0)}


def tried(tracer: Tracer, call: Call) -> Iterator[Run]:
    """Runs a twin that tries a bit lock when it is free, held, and taken at the last moment."""
    free = call._replace(words=filled(0))
    run = tracer.run(free)
    if len(run.stores) != 2:
        raise NotAtomicError("it does not take and release a lock that is free")
    for refused in (tracer.run(call), tracer.run(free, {run.stores[0]: call.words})):
        if refused.stores or refused.result % 256:
            raise NotAtomicError("it takes or releases a lock that is held")
    yield run


def check_locked(run: Run) -> None:
    """Checks that a run which took its count to zero held the spinlock when it did so."""
    before = run.path[: run.stores[-1]] if run.stores else []
    calls = [step.callee for step in before if re.search("spin_(un)?lock", step.callee)]
    if not calls or "unlock" in calls[-1]:
        raise NotAtomicError("its count reaches zero while the lock is not held")
