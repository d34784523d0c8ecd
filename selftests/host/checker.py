#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
# only: profile=default,hardened assembly=yes kernel=test without=THUMB2_KERNEL
"""`make codegen` passes, and catches each fault that is put into the real machine code and IR."""

import os
import re
import subprocess
from dataclasses import replace

from codegen import accesses, barriers, ir
from codegen.listing import Insn, variants
from codegen.main import Checker
from ktap import control, equal, finish

run = subprocess.run(
    [f"{os.environ['ROOT']}/scripts/targets/codegen.sh"], capture_output=True, text=True
)
bad = [line for line in run.stdout.splitlines() if not line.startswith("#") and line[-3:] != " ok"]
equal("every row is ok", (0, []), (run.returncode, bad))
checker = Checker()


def caught(fault, name, variant, pattern, change, reason):
    """Applies `change` to each of our instructions that matches, and expects `reason`."""
    row = checker.rows[name]
    code = checker.code[variant][f"rust_{row.symbol}"]
    broken = [new for i in code for new in (change(i) if re.match(pattern, str(i)) else [i])]
    faults = "; ".join(checker.compare(row, variant, broken).faults)
    equal(f"{fault} in {name}", reason, reason if reason in faults else faults)


def becomes(op, args=None):
    return lambda i: [replace(i, op=op, args=i.args if args is None else args)]


def preceded_by(*texts):
    return lambda i: [*(Insn(-1 - n, *t.split(" ", 1)) for n, t in enumerate(texts)), i]


def caught_in_ir(fault, name, old, new, reason):
    body = checker.twins_ir[f"rust_{name}"]
    faults = "; ".join(ir.asm_faults(checker.arch, body.replace(old, new)))
    equal(f"{fault} in {name}", reason, reason if reason in faults else faults)


def x86_64():
    caught("a dropped lock", "atomic_inc", "", "lock", becomes("incl", "(%rdi)"), "weaker")
    caught("an added lock", "local_inc", "", "incq", becomes("lock", "incq (%rdi)"), "stronger")
    caught("a locked xchg", "local_xchg", "", "cmpxchg", becomes("xchgq"), "stronger")
    caught("padding", "atomic_inc", "", "lock", preceded_by("nop", "nop", "nop"), "plus 2")
    caught(
        "a call",
        "atomic_inc",
        "",
        "lock",
        lambda i: [Insn(-1, "callq", "0x0", "helper"), i],
        "calls helper",
    )
    caught("an smp_mb", "mb", "", "mfence", becomes("lock", "addl $0x0, -0x4(%rsp)"), "weaker")
    caught("a torn store", "atomic64_set", "", "mov", becomes("movl"), "accesses of [4]")
    caught("a register", "local_add/constant", "", "add", becomes("addq", "%rax, (%rdi)"), "form")
    caught("no preempt_disable", "bit_spin_trylock", "", "inc.*preempt", lambda _: [], "preemption")
    caught_in_ir("preserves_flags", "local_inc", "~{flags}", "", "preserves_flags")

    increment = checker.compare(checker.rows["local_inc"], "").ours.reachable
    frame = re.compile(r"endbr64|retq|.*%rbp$|jmp .*<__x86_return_thunk>")
    equal(
        "the increment is one unlocked instruction",
        ["incq (%rdi)"],
        [str(insn) for insn in increment if not frame.match(str(insn))],
    )
    module = variants(f"{os.environ['MODULES']}/test_local.ko", "x86_64", None)[""]
    rounds = [code for name, code in module.items() if re.search("call_many.*run.*test_each", name)]
    atomic = [i.op for code in rounds for i in code if i.op in ("incq", "lock", "xchgq")]
    equal("and so it is in test_local.ko", ["incq"], atomic)


def arm64():
    caught("merged stores", "atomic_set/twice", "LSE", "str.w1", lambda _: [], "accesses of [4]")
    caught("a dropped dmb", "atomic_add_return", "LL/SC", "dmb", becomes("nop", ""), "weaker")
    caught("a dropped acquire", "atomic_fetch_or", "LSE", "ldsetal", becomes("ldsetl"), "weaker")
    caught("a barrier for one CPU", "smp_mb", "LSE", "dmb", becomes("dmb", "nsh"), "weaker")
    caught("an smp_wmb", "dma_wmb", "LSE", "dmb", becomes("dmb", "ishst"), "weaker")
    caught("a dmb", "mb", "LSE", "dsb", becomes("dmb"), "weaker")
    caught("ordering", "local_add_return", "LSE", "ldadd", becomes("ldaddal"), "stronger")
    caught(
        "ldaxr and stlxr for a full barrier",
        "atomic_xchg",
        "LL/SC",
        "ldxr|dmb",
        lambda i: becomes("ldaxr")(i) if i.op == "ldxr" else becomes("nop", "")(i),
        "weaker",
    )
    caught(
        "a barrier on the wrong side",
        "atomic_xchg",
        "LL/SC",
        "prfm|dmb",
        lambda i: becomes(*(("dmb", "ish") if i.op == "prfm" else ("nop", "")))(i),
        "another order",
    )
    row = checker.rows["test_and_set_bit"]
    end = next(i for i in checker.code["LSE"][f"rust_{row.symbol}"] if i.op == "ret")
    caught(
        "an early return",
        row.name,
        "LSE",
        "ldsetal",
        preceded_by(f"cbnz x9, {end.address:#x}"),
        "weaker on the shortest path",
    )
    caught("a spill", "atomic_add", "LL/SC", "stxr", preceded_by("str x9, [sp]"), "memory access")
    caught(
        "a status in an input",
        "atomic_add",
        "LL/SC",
        "stxr",
        lambda i: [replace(i, args=re.sub(r"^w\d+", "w1", i.args))],
        "overwrites an input",
    )
    caught("a wrong branch", "smp_cond_load_acquire", "LSE", "cbnz", becomes("cbz"), "waits")
    if not checker.has_lto:
        wide = becomes("str", "x9, [x8, #0x8]")
        caught("a store of both halves", "preempt_disable", "LSE", "str w", wide, "preemption")
    caught_in_ir("a split pair", "atomic_add", "stxr", "str", "split")
    caught_in_ir("lateout", "atomic_add", "=&r", "=r", "share a register")
    caught_in_ir("preserves_flags", "atomic64_dec_if_positive", "~{cc}", "", "preserves_flags")


def riscv64():
    caught("a missing .rl", "atomic_cmpxchg", "", r"sc\.w\.rl", becomes("sc.w"), "weaker")
    caught("a missing .aq", "atomic_xchg", "", "amoswap", becomes("amoswap.w.rl"), "weaker")
    caught("a narrow fence", "atomic_cmpxchg", "", "fence", becomes("fence", "r, rw"), "weaker")
    caught("a fence", "local_inc", "", "amoadd", preceded_by("fence rw, rw"), "stronger")
    caught(
        "a status in an input",
        "atomic_cmpxchg",
        "",
        r"sc\.",
        lambda i: [replace(i, args=re.sub(r"^\w+", "a1", i.args))],
        "overwrites an input",
    )
    caught_in_ir("a split pair", "atomic_cmpxchg", "sc.w", "sw", "split")
    caught_in_ir("lateout", "atomic_cmpxchg", "=&r", "=r", "share a register")


def arm():
    def dropped(_):
        return []

    caught("a dropped dmb", "atomic_fetch_add_acquire", "", "dmb", dropped, "weaker")
    for domain in ("ishst", "nsh", "ishld"):
        caught(f"dmb {domain}", "atomic_xchg", "", "dmb", becomes("dmb", domain), "weaker")
    caught("an smp_wmb", "dma_wmb", "", "dmb", becomes("dmb", "ishst"), "weaker")
    caught("a dmb", "mb", "", "dsb", becomes("dmb"), "weaker")
    caught("a dropped dmb", "test_and_set_bit", "", "dmb", dropped, "weaker")
    last = [i for i in checker.code[""]["rust_atomic_fetch_add_unless"] if i.op == "dmb"][-1]
    caught(
        "a dropped dmb behind a branch",
        "atomic_fetch_add_unless",
        "",
        "dmb",
        lambda i: becomes("nop", "")(i) if i == last else [i],
        "weaker",
    )
    caught("ordering", "local_add_return", "", "pld", preceded_by("dmb ish"), "stronger")
    for leave in ("bxeq lr", "popeq {r11, pc}"):
        early = preceded_by(leave)
        caught(leave, "atomic_xchg", "", "pld", early, "weaker on the shortest path")
    caught("a wrong condition", "atomic_cmpxchg", "", "strexeq", becomes("strexne"), "loop differs")
    caught("no condition", "atomic64_cmpxchg", "", "teqeq", becomes("teq"), "loop differs")
    caught("a wrong branch", "atomic64_dec_if_positive", "", "bmi", becomes("ble"), "loop differs")
    caught("no retry", "atomic_add", "", "bne", dropped, "loop differs")
    caught("no carry", "atomic64_add", "", "adc", becomes("add"), "loop differs")
    caught("a wide store", "xchg/8", "", "strexb", becomes("strex"), "loop differs")
    caught("a wrong operation", "clear_bit", "", "bic", becomes("eor"), "loop differs")
    caught("no prefetch", "atomic_add", "", "pld", dropped, "no prefetch")
    wide_load = "ldrexd|ldrd"
    caught("half a load", "atomic64_read", "", wide_load, becomes("ldr"), "accesses of [4]")
    if not (checker.kdir / "include/config/ARM_LPAE").exists():
        caught("a load that can tear", "atomic64_read", "", "ldrexd", becomes("ldrd"), "weaker")
        caught("a store that can tear", "local64_set", "", "strexd", becomes("strd"), "weaker")
    caught("a spill", "atomic_add", "", "strex", preceded_by("str r4, [sp]"), "memory access")
    caught(
        "the address in the pair's second register",
        "atomic64_add",
        "",
        "(ld|st)rexd",
        lambda i: [replace(i, args=re.sub(r"\[\w+\]", "[r5]", i.args))],
        "overwrites an input",
    )
    caught("no cpsid", "this_cpu_add", "", "cpsid", dropped, "preemption")
    caught("the wrong mask", "this_cpu_add", "", "cpsid", becomes("cpsid", "f"), "preemption")
    caught("no restore", "this_cpu_add", "", "msr", dropped, "preemption")
    caught("no store of the count", "preempt_disable", "", "str", dropped, "preemption")
    caught_in_ir("a hidden register", "atomic64_add", "=&{r5}", "=&r", "r5 without declaring")
    caught_in_ir("a misplaced patch", "atomic_add", "9b - .", "9b - . + 4", "uniprocessor")
    caught_in_ir("a split pair", "atomic_add", "strex", "str", "split")
    caught_in_ir("lateout", "atomic_add", "=&r", "=r", "share a register")
    caught_in_ir("lateout of a pair", "atomic64_xchg", "=&{r1}", "={r1}", "share a register")
    caught_in_ir("preserves_flags", "atomic_add", "~{cc}", "", "preserves_flags")


{"x86_64": x86_64, "arm": arm, "arm64": arm64, "riscv64": riscv64}[checker.arch]()
caught_in_ir("nomem", "atomic_xchg", "~{memory}", "", "nomem")
caught_in_ir("pure and readonly", "atomic_xchg", "sideeffect", "", "pure")


def caught_access(fault, name, old, new, reason):
    row = checker.rows[name]
    body = re.sub(old, new, checker.twins_ir[f"rust_{row.symbol}"], count=1)
    faults = "; ".join(accesses.faults(checker.arch, row, body))
    equal(f"{fault} in {name}", reason, reason if reason in faults else faults)


caught_access("a plain load", "test_bit", "load volatile", "load", "a plain access")
if checker.arch != "x86_64":
    pin = {"arm": "cpsid i", "arm64": "store volatile i32", "riscv64": "sstatus, 2"}[checker.arch]
    caught_access("no pinning", "this_cpu_add_return", pin, "nothing", "can migrate")

probes = checker.probes_ir
section = re.sub(
    r"(?s)(?<=store i32 1111).*",
    lambda m: m[0].replace("~{memory}", ""),
    probes["under_preemption_guard"],
)
equal(
    "a guard's drop that is no barrier",
    ["no compiler barrier ends the section"],
    list(barriers.leaks_from_section(section)),
)
equal("every guard is probed", 10, len(barriers.guard_faults(probes)))
if checker.arch == "x86_64":
    # The drop reads the preemption count before its `sti`. Before Linux 7.3, the guard also raises
    # that count after its `cli`, and the drop lowers it. Any one of these blocks is barrier enough.
    count = r'[^"]*__preempt_count[^"]*'
    blocks = (
        ("cli", rf"cli|add[lq] \$\$\d{count}", "begins"),
        ("sti", rf"sti|(?:mov[lq] |add[lq] \$\$-){count}", "ends"),
    )
    for insn, block, fault in blocks:
        section = re.sub(
            rf'((?:\b|\\0A)(?:{block})".*),~{{memory}}', r"\1", probes["under_interrupt_guard"]
        )
        faults = list(barriers.leaks_from_section(section))
        equal(f"nomem on {insn}", [f"no compiler barrier {fault} the section"], faults[-1:])
for form in ("inlined", "called"):
    merged = list(barriers.merged_accesses(probes[f"{form}_nomem"]))
    equal(f"an operation that is no compiler barrier, {form}", 2, len(merged))
control(
    "core's atomic, called",
    list(barriers.merged_accesses(probes["called_core"])),
    "this compiler takes a function that has one for a barrier",
)
equal(
    "core's atomic, inlined",
    ["LLVM's own atomicrmw"],
    list(ir.atomic_faults(probes["inlined_core"])),
)

wrong_sides = [("barrier_after_store", "atomic_set_release", "before its store")]
if not checker.has_lto:
    wrong_sides.append(("barrier_before_load", "atomic_read_acquire", "after its load"))
for probe, name, side in wrong_sides:
    faults = list(barriers.misplaced_barriers(probes[probe], checker.rows[name]))
    equal(f"{probe} for {name}", [f"no compiler barrier comes {side}"], faults)

# C keeps these accesses, though the compiler could prove that nothing sees them.
for probe in (
    "store_that_nothing_loads",
    "load_that_nothing_stores",
    "update_that_changes_nothing",
    "update_of_a_local",
):
    kept = r"asm sideeffect .*[( ]ptr " if "update" in probe else r"volatile|asm sideeffect"
    equal(f"the compiler keeps {probe}", True, bool(re.search(kept, probes[probe])))
finish()
