# SPDX-License-Identifier: GPL-2.0
"""generate.py c|rust|probes: prints the C twins, our twins or the compiler-barrier probes."""

import re
import sys

from operations.table import BITMAP_BITS, BITMAP_KINDS, Row, rows

# For each kind of row, the `target` in twins.h that tells driver.c which inputs to make.
_TARGETS = dict.fromkeys(BITMAP_KINDS, "BITMAP") | {"idle": "CLEAR_BIT", "flag": "FLAG"}
_TARGETS |= {"percpu": "PER_CPU", "guarded": "PER_CPU"}
_TARGETS |= {f"ref{least}": f"REFS_FROM_{least}" for least in range(3)}


def _c_twin(row: Row) -> str:
    value, call = row.width.c_value, row.c_call
    result = row.result if row.result in ("void", "bool") else value
    if row.kind in BITMAP_KINDS:
        call = call.replace("nr", "valid_bit(i)" if row.width.bit is None else str(row.width.bit))
    elif "lock)" in call:
        call = f"unlock_if({call}, lock)"
    elif row.kind == "word":
        # On 32-bit Arm, C's cmpxchg extends the sign of what it expects, but not of what it finds.
        call = call.replace("(v, i, j)", f"(v, ({row.width.c_target})i, j)")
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
    operand = row.width.c_target if row.kind == "flag" else row.width.c_value
    return (
        f'{{ "{row.name}", sizeof({operand}), ON_{_TARGETS.get(row.kind, "WORD")}, '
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
        **dict.fromkeys(BITMAP_KINDS, "&Bits"),
        "plain": "&mut Bits",
        "flag": "&AtomicFlag",
        "raw": f"*mut {value}",
        **{f"ref{least}": "&Refcount" for least in range(3)},
        "local": f"&LocalCell<{value}>",
        "percpu": f"*mut LocalCell<{value}>",
        "guarded": f"*mut LocalCell<{value}>",
    }.get(row.kind, f"&Atomic<{value}>")
    if row.width.bit is not None:
        call = call.replace("nr", f"Bit::<{row.width.bit}>")
    elif row.kind in ("bit", "plain"):
        call = call.replace("nr", "valid_bit(i)") + ".unwrap_or_default()"
    elif row.kind == "found":
        call = call.replace("bit.", "found(v, valid_bit(i)).")
    elif row.kind == "raw":
        call = f"through_pointer!({call})"
    elif row.kind in ("search", "idle"):
        call = call.replace("nr", "valid_bit(i)")
        call = f"Answer::in_c({call})" if row.result == "value" else call
    elif row.kind == "percpu":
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
    for row in filter(lambda row: row.is_probed, rows()):
        parameters, call = _rust_parts(row)
        if "atomic" in row.parts:
            both = (call if part == "mb" else "v.inc(Relaxed)" for part in row.parts)
            call = f"({', '.join(both)})"
        lines.append(f"probe!(inlined_{row.symbol}, called_{row.symbol}, ({parameters}) {call});")
    return lines


if __name__ == "__main__":
    forms = {"c": c_source, "rust": rust_source, "probes": probes}
    print(*forms[sys.argv[1]](), sep="\n")
