# SPDX-License-Identifier: GPL-2.0
"""`python3 -m twins.generate c|rust|probes|docs`: prints that form of the operation table."""

import re
import sys

from .table import BITMAP_BITS, WIDTHS, Row, rows

# What the C driver must know of each kind: see selftests/twins/twins.h.
_TARGETS = {"bit": "BITMAP", "plain": "BITMAP", "percpu": "PER_CPU", "guarded": "PER_CPU"}
_TARGETS |= {"search": "BITMAP", **{f"ref{least}": f"REFS_FROM_{least}" for least in range(3)}}


def _c_twin(row: Row) -> str:
    value, call = row.width.c_value, row.c_call
    result = row.result if row.result in ("void", "bool") else value
    if row.kind in ("bit", "plain", "search"):
        call = call.replace("nr", "valid_bit(i)" if row.width.bit is None else str(row.width.bit))
    elif "lock)" in call:
        call = f"unlock_if({call}, lock)"
    old = row.width.c_target if row.kind == "word" else value
    parameters = f"({row.width.c_target} *v, {value} i, {value} j, {old} *old)"
    give = "" if result == "void" else "return "
    caller = "CALL_VOID" if result == "void" else "CALL"
    types = f"{row.width.c_target}, {value}"
    return (
        f"{result} c_{row.symbol}{parameters}, rust_{row.symbol}{parameters};\n"
        f"noinline {result} c_{row.symbol}{parameters} {{ {give}{call}; }}\n"
        f"{caller}(c_{row.symbol}, {types}) {caller}(rust_{row.symbol}, {types})"
    )


def _c_row(row: Row) -> str:
    return (
        f'{{ "{row.name}", sizeof({row.width.c_value}), ON_{_TARGETS.get(row.kind, "WORD")}, '
        f"call_c_{row.symbol}, call_rust_{row.symbol} }},"
    )


def c_source() -> list[str]:
    return [
        f"#define BITMAP_BITS {BITMAP_BITS}",
        '#include "twins.h"',
        *map(_c_twin, rows()),
        "const unsigned int twin_bitmap_bits = BITMAP_BITS;",
        "const struct twin twins[] = {",
        *map(_c_row, rows()),
        "{} };",
    ]


def _rust_parts(row: Row) -> tuple[str, str]:
    """Returns the parameters of a row's function, and the expression that is its body."""
    value, call = row.width.rust_value, row.rust_call
    target = {
        "bit": "&Bits",
        "plain": "&mut Bits",
        "search": "&Bits",
        **{f"ref{least}": "&Refcount" for least in range(3)},
        "local": f"&LocalCell<{value}>",
        "percpu": f"*mut LocalCell<{value}>",
        "guarded": f"*mut LocalCell<{value}>",
    }.get(row.kind, f"&Atomic<{value}>")
    if row.width.bit is not None:
        call = call.replace("nr", f"Bit::<{row.width.bit}>")
    elif row.kind in ("bit", "plain"):
        call = call.replace("nr", "valid_bit(i)") + ".unwrap_or_default()"
    elif row.kind == "search":
        call = call.replace("nr", "valid_bit(i)")
        call = f"Answer::in_c({call})" if row.result == "value" else call
    elif row.kind in ("percpu", "guarded"):
        call = re.sub(r"^v\.", "per_cpu(v).", call)
    elif "(lock)" in call:
        call = call.replace("(lock)", "(lock()).is_some()")
    if row.result == "found":
        call += ".unwrap_or_else(|found| found)"
    return f"v: {target}, i: {value}, j: {value}, old: &mut {value}", call


def rust_source() -> list[str]:
    lines = [f"const BITMAP_BITS: usize = {BITMAP_BITS};"]
    for row in rows():
        parameters, call = _rust_parts(row)
        result = {"void": "", "bool": "-> bool"}.get(row.result, f"-> {row.width.rust_value}")
        lines.append(
            f'#[no_mangle] extern "C" fn rust_{row.symbol}({parameters}) {result} {{ {call} }}'
        )
    return lines


def probes() -> list[str]:
    lines = [f"const BITMAP_BITS: usize = {BITMAP_BITS};"]
    for row in filter(lambda row: row.is_compiler_barrier, rows()):
        parameters, call = _rust_parts(row)
        lines.append(f"probe!(probe_{row.symbol}({parameters}) {call});")
    return lines


def docs() -> list[str]:
    """The tables of docs/c-to-rust.md. The widths of an operation share a line."""
    titles = {
        "atomic": "atomic_t, atomic64_t, atomic_long_t",
        "word": "Bytes, halfwords and pointers",
        "mask": "Several bits at once, and stores with a barrier",
        "refs": "dec_and_lock",
        "ref[0-2]": "refcount_t",
        "bit": "Atomic bit operations",
        "plain": "Non-atomic bit operations",
        "search": "Searching, claiming and locking bits",
        "none": "Barriers and preemption",
        "local": "local_t, local64_t",
        "percpu": "Per-CPU operations",
        "guarded": "Per-CPU data under a guard",
    }
    lines = []
    for kind, title in titles.items():
        lines += ["", f"## {title}", "", "| C | Rust | Ordering |", "| --- | --- | --- |"]
        for row in rows():
            first = row.width == WIDTHS[row.kind][0]
            if re.fullmatch(kind, row.kind) and first and row.is_documented:
                order = (
                    "see rustdoc"
                    if kind == "none"
                    else row.order.lower().replace("relaxed", "none")
                )
                lines.append(f"| `{row.c_call}` | `{row.rust_call}` | {order} |")
    return lines


if __name__ == "__main__":
    forms = {"c": c_source, "rust": rust_source, "probes": probes, "docs": docs}
    print(*forms[sys.argv[1]](), sep="\n")
