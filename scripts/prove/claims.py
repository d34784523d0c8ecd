# SPDX-License-Identifier: GPL-2.0
"""Pairs each path of a row's compiled code with the C that says how it must order."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from operations.table import BITMAP_KINDS, Row

from . import races, steps
from .litmus import COperation
from .shapes import CHASE, FENCE, LOAD, STORE, UPDATE
from .steps import Reader, Steps
from .trace import Call, Run, Tracer, UntranslatableError, filled

# Values for testing each operation that the kernel's model defines: the argument `i`, the value
# that the operation finds, the value that it leaves, and a third value for another CPU to store.
_VERBS = {
    "andnot": (2, 3, 1, 6),
    "and(?!_test)": (1, 3, 1, 6),
    "x?or": (2, 1, 3, 4),
    "sub|dec": (1, 2, 1, 4),
    "add|inc|cmpxchg": (1, 1, 2, 4),
    "xchg": (2, 1, 2, 4),
}
# Values that a 32-bit machine takes for 0, 1, `j` or the other sign if it looks at only one half.
_HALVES = (1 << 32, (1 << 32) + 1, (1 << 32) + 4, 1 << 31, -1 << 32)
_SUFFIXES = {"Full": "", "Acquire": "_acquire", "Release": "_release", "Relaxed": "_relaxed"}


@dataclass(frozen=True)
class Claim:
    """Each outcome that LKMM forbids for `c`, the architecture's model must forbid for `steps`."""

    c: COperation
    steps: Steps


def is_covered(row: Row) -> bool:
    """Whether the row promises anything between CPUs."""
    return row.access not in ("-", "compiler")


def why_skipped(row: Row) -> str:
    if "spinlock" in row.parts:
        return "its order depends on the kernel's spinlock, which is not our code"
    return ""


def _update(order: str) -> COperation:
    """Returns a cmpxchg, which stands for any update of that ordering.

    Documentation/atomic_t.txt gives all updates the same rules, but the model defines only some.
    """
    return COperation(UPDATE, f"int found = atomic_cmpxchg{_SUFFIXES[order]}(y, 1, 2);")


def _promised(row: Row) -> COperation:
    """Returns the row's columns `orders` and `access` as C."""
    first, then = row.parts[0], " smp_mb();" if "mb" in row.parts[1:] else ""
    if first == "chase":
        return COperation(CHASE, "int *found = READ_ONCE(*y);")
    if first == "load":
        load = "smp_load_acquire(y)" if row.order == "Acquire" else "READ_ONCE(*y)"
        return COperation(LOAD, f"int found = {load};", new=1)
    if first == "store":
        store = "smp_store_release(y, 2);" if row.order == "Release" else "WRITE_ONCE(*y, 2);"
        return COperation(STORE, store + then)
    if first in ("mb", "rmb", "wmb"):
        return COperation(FENCE, f"smp_{first}();")
    # The model orders an update that returns nothing less than one that does.
    plain = (row.order, row.result) == ("Relaxed", "void")
    update = COperation(UPDATE, "atomic_inc(y);") if plain else _update(row.order)
    return replace(update, text=update.text + then)


class Claims:
    """The claims of each row, for one variant of the module."""

    def __init__(self, reader: Reader, tracer: Tracer) -> None:
        self._reader, self._tracer = reader, tracer
        macros = Path(os.environ["KSRC"], "tools/memory-model/linux-kernel.def").read_text()
        self._modelled = set(re.findall(r"^(\w+)\(", macros, re.MULTILINE))

    def _by_name(self, row: Row) -> COperation | None:
        """Returns the row's own C call if the kernel's model defines it, or else None."""
        # The model defines only atomic_t, so the other widths use its operations.
        stem = re.sub(r"^atomic(64|_long)_", "atomic_", row.c_name)
        if stem not in self._modelled or row.access not in ("update", "try"):
            return None
        verb = next(verb for verb in _VERBS if re.search(f"(^|_)({verb})", stem))
        i, old, new, other = _VERBS[verb]
        arguments = row.c_call[row.c_call.index("(") :]
        values = {"v": "y", "i": str(i), "j": "2" if "cmpxchg" in stem else "9"}
        call = stem + re.sub(r"\b[vij]\b", lambda name: values[str(name[0])], arguments)
        result = "" if row.result == "void" else "int found = " if "xchg" in stem else "int r = "
        return COperation(UPDATE, f"{result}{call};", old, new, other)

    def _runs(self, row: Row) -> list[Run]:
        """Calls the row with values that reach each way in which it can succeed, retries too."""
        name, wide = f"rust_{row.symbol}", row.width.rust_value == "i64"
        others = (4, 5)  # The lowest bit of `j` is what assign_bit stores.
        if row.kind in BITMAP_KINDS:
            values = (0,) if row.kind == "idle" else (0, -1)
            inputs = [(value, bit) for value in values for bit in (1, 77)]
            rivals = [0, -1]
        elif row.kind == "flag":
            inputs, others, rivals = [(0, 0), (0, 1), (1, 0), (1, 1)], (0, 1), [0, 1]
        elif row.kind.startswith("ref"):
            least = int(row.kind[3:]) if row.kind[3:].isdigit() else 1
            inputs = [(value, i) for value in range(least, 3) for i in {1, value or 1}]
            rivals = [*range(least, 4)]
        else:
            halves = _HALVES if wide else ()
            inputs = [(value, i) for value in (0, 1, 2, -1, *halves) for i in {1, value}]
            rivals = [*range(-1, 6), *halves]
        calls = [Call(name, filled(v), i, j, wide) for v, i in inputs for j in others]
        runs = [self._tracer.run(call) for call in calls]
        if any(len(run.stores) > 1 for run in runs):
            raise races.NotAtomicError("it stores more than once")
        if row.kind not in BITMAP_KINDS and row.access != "chase":
            for run in (run for run in runs if not run.stores):
                races.check_single_read(self._tracer, row, run, rivals)
        for run in [run for run in runs if run.stores]:
            runs += races.retries(self._tracer, row, run, rivals)
        return runs

    def _lock(self, row: Row) -> list[Claim]:
        """Returns one claim for the lock and one for the unlock.

        The critical section is empty. A single barrier between the two counts for neither, because
        it could be on the wrong side. Of several, the lock gets the first and the unlock the last.
        """
        call = Call(f"rust_{row.symbol}", filled(-1), 77)
        race = races.contended if row.access == "lock" else races.tried
        claims = []
        for run in race(self._tracer, call):
            *earlier, locked, _ = run.stores
            unlock = next(at for at in range(locked + 1, len(run.path)) if run.path[at].size)
            between = range(locked + 1, unlock)
            barriers = [at for at in between if self._reader.is_barrier(run.path[at].insn)]
            if len(barriers) > 1:
                locked, unlock = barriers[0], barriers[-1]
            lock = run.path[max(run.start, *(at + 1 for at in earlier), 0) : locked + 1]
            claims.append(Claim(_update(row.order), steps.reduce(self._reader, lock)))
            claims.append(Claim(_update("Release"), steps.reduce(self._reader, run.path[unlock:])))
        return claims

    def _beside_atomic(self, row: Row, path: Steps) -> Claim:
        inc = steps.reduce(self._reader, self._tracer.run(Call("rust_atomic_inc", filled(0))).path)
        if row.access == "mb+atomic":
            c, both = "smp_mb__before_atomic(); atomic_inc(y);", steps.join(path, inc)
        else:
            c, both = "atomic_inc(y); smp_mb__after_atomic();", steps.join(inc, path)
        return Claim(COperation(UPDATE, c), both)

    def _of_run(self, row: Row, run: Run) -> list[Claim]:
        if not run.stores and row.access == "try":
            return []
        path = steps.reduce(self._reader, run.path, run.offset, run.start)
        if "atomic" in row.parts:
            return [self._beside_atomic(row, path)]
        promises = [_promised(row), self._by_name(row)]
        if not any(run.memory[:4]):
            if "acquire" in row.parts:
                promises.append(_update("Acquire"))
            if "locked" in row.parts:
                races.check_locked(run)
        return [Claim(c, path) for c in promises if c]

    def of(self, row: Row) -> list[Claim]:
        if row.access in ("lock", "trylock"):
            claims = self._lock(row)
        else:
            claims = [claim for run in self._runs(row) for claim in self._of_run(row, run)]
        if not claims:
            raise UntranslatableError("an operation that never stores")
        return list(dict.fromkeys(claims))
