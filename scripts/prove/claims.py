# SPDX-License-Identifier: GPL-2.0
"""Pairs each path of a row's compiled code with the C that says how it must order."""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from twins.table import Row

from . import races, steps
from .litmus import COperation
from .shapes import CHASE, FENCE, LOAD, STORE, UPDATE
from .steps import Steps
from .trace import Call, Run, Tracer, UntranslatableError, filled

SKIPS = {
    "smp_mb__after_spinlock": "its order depends on the kernel's spinlock, which is not our code"
}
# Rows that promise nothing between CPUs, or only what the compiler decides.
_EXEMPT_KINDS = ("local", "percpu", "guarded", "plain")
_EXEMPT = r"barrier|\w+_disable|local_irq_save|find_(?!and)\w+|bitmap_\w+|\w+/twice"
# Updates that can fail, and then promise no order.
_CONDITIONAL = r"cmpxchg|unless|not_(zero|one)|_if_|^find_and|bit_lock"

# For an operation of the model's: `i`, and what it then finds, leaves, and would not leave alone.
_VERBS = {
    "andnot": (2, 3, 1, 6),
    "and(?!_test)": (1, 3, 1, 6),
    "x?or": (2, 1, 3, 4),
    "sub|dec": (1, 2, 1, 4),
    "add|inc|cmpxchg": (1, 1, 2, 4),
    "xchg|set|store|WRITE": (2, 1, 2, 4),
}
_SUFFIXES = {"Full": "", "Acquire": "_acquire", "Release": "_release", "Relaxed": "_relaxed"}
# Where the table's column is not the ordering of the update itself.
_ORDERS = {r"find_and_\w+_wrap": "Full", "find_and_set_bit_lock": "Acquire"}
_FENCES = {
    "smp_acquire__after_ctrl_dep": "smp_rmb",
    "wake_up_var": "smp_mb",
    "wake_up_bit": "smp_mb",
}


@dataclass(frozen=True)
class Claim:
    """Whatever the kernel's model forbids with `c`, the architecture's must with `steps`."""

    c: COperation
    steps: Steps


def is_covered(row: Row) -> bool:
    return row.kind not in _EXEMPT_KINDS and not re.fullmatch(_EXEMPT, row.name)


def _stem(row: Row) -> str:
    """The model has one width, and a guest's barriers are those of an SMP kernel."""
    name = re.sub(r"^atomic(64|_long)_", "atomic_", row.c_name.partition("/")[0])
    return name.replace("virt_", "smp_")


def _update(order: str) -> COperation:
    """An update that the model lacks orders as Documentation/ says: as one that it has."""
    return COperation(UPDATE, f"int found = atomic_cmpxchg{_SUFFIXES[order]}(y, 1, 2);")


class Claims:
    """The claims of each row, for one variant of the module."""

    def __init__(self, arch: str, tracer: Tracer) -> None:
        self._arch, self._tracer = arch, tracer
        macros = Path(os.environ["KSRC"], "tools/memory-model/linux-kernel.def").read_text()
        self._modelled = set(re.findall(r"^(\w+)\(", macros, re.MULTILINE))

    def _c_operation(self, row: Row) -> COperation:
        stem = _stem(row)
        if row.form == "dependent":
            return COperation(CHASE, "int *found = READ_ONCE(*y);")
        if re.search(r"read|READ|load|^test_bit", stem):
            load = "smp_load_acquire(y)" if row.order == "Acquire" else "READ_ONCE(*y)"
            return COperation(LOAD, f"int found = {load};", new=1)
        if row.kind == "none" or stem in _FENCES:
            return COperation(FENCE, f"{_FENCES.get(stem, stem)}();")
        if stem in ("refcount_set_release", "store_release_wake_up"):
            return COperation(STORE, "smp_store_release(y, 2);")
        if stem not in self._modelled:
            if (row.order, row.result) == ("Relaxed", "void"):
                return COperation(UPDATE, "atomic_inc(y);")
            orders = [order for name, order in _ORDERS.items() if re.fullmatch(name, stem)]
            return _update(orders[0] if orders else row.order)
        verb = next(verb for verb in _VERBS if re.search(f"(^|_)({verb})", stem))
        i, old, new, other = _VERBS[verb]
        arguments = re.sub(r"\b5\b", "i", row.c_call[row.c_call.index("(") :]).replace("v + 1", "v")
        values = {"v": "y", "i": str(i), "j": "2" if "cmpxchg" in stem else "9"}
        call = stem + re.sub(r"\b[vij]\b", lambda name: values[str(name[0])], arguments)
        result = "" if row.result == "void" else "int found = " if "xchg" in stem else "int r = "
        kind = STORE if re.search("set|store|WRITE", stem) else UPDATE
        return COperation(kind, f"{result}{call};", old, new, other)

    def _runs(self, row: Row) -> list[Run]:
        """Calls the row with values that reach each way in which it can succeed, retries too."""
        if row.kind in ("bit", "search"):
            inputs = [(value, bit) for value in (0, -1) for bit in (1, 77)]
            rivals = [0, -1]
        elif row.kind.startswith("ref"):
            least = int(row.kind[3:]) if row.kind[3:].isdigit() else 1
            inputs = [(value, 1) for value in range(least, 3)]
            rivals = [*range(least, 4)]
        else:
            inputs = [(value, i) for value in (0, 1, 2, -1) for i in {1, value}]
            rivals = [*range(-1, 6)]
        # The lowest bit of `j` is what assign_bit stores.
        calls = [Call(f"rust_{row.symbol}", filled(v), i, j) for v, i in inputs for j in (4, 5)]
        runs = [self._tracer.run(call) for call in calls]
        if any(len(run.stores) > 1 for run in runs):
            raise races.NotAtomicError("it stores more than once")
        for run in [run for run in runs if run.stores]:
            runs += races.retries(self._tracer, row, run, rivals)
        return runs

    def _bit_lock(self, run: Run) -> list[Claim]:
        """Neither half gets a barrier between them, which could be on the section's wrong side."""
        cleared, locked, _ = run.stores
        unlock = next(at for at in range(locked + 1, len(run.path)) if run.path[at].size)
        lock = run.path[max(cleared + 1, run.start) : locked + 1]
        return [
            Claim(_update("Acquire"), steps.reduce(self._arch, lock)),
            Claim(_update("Release"), steps.reduce(self._arch, run.path[unlock:])),
        ]

    def of(self, row: Row) -> list[Claim]:
        stem, claims = _stem(row), []
        if stem == "bit_spin_lock":
            runs = races.contended(self._tracer, Call(f"rust_{row.symbol}", filled(-1), 77))
            return list(dict.fromkeys(claim for run in runs for claim in self._bit_lock(run)))
        c = self._c_operation(row)
        if re.fullmatch(r"\w+_wake_up(_bit)?", stem) and row.order == "Release":
            c = replace(c, text=f"{c.text} smp_mb();")
        for run in self._runs(row):
            if not run.stores and re.search(_CONDITIONAL, stem):
                continue
            path = steps.reduce(self._arch, run.path, run.word, run.start)
            if stem.startswith("smp_mb__"):
                claims.append(self._beside_atomic(c, path, before="before" in stem))
                continue
            claims.append(Claim(c, path))
            if not any(run.memory[:4]) and re.fullmatch(r"refcount_\w+_and_(test|lock)", stem):
                claims.append(Claim(_update("Acquire"), path))
        if not claims:
            raise UntranslatableError("an operation that never stores")
        return list(dict.fromkeys(claims))

    def _beside_atomic(self, barrier: COperation, path: Steps, before: bool) -> Claim:
        inc = steps.reduce(self._arch, self._tracer.run(Call("rust_atomic_inc", filled(0))).path)
        if before:
            return Claim(
                COperation(UPDATE, f"{barrier.text} atomic_inc(y);"), steps.join(path, inc)
            )
        return Claim(COperation(UPDATE, f"atomic_inc(y); {barrier.text}"), steps.join(inc, path))
