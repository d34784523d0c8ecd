// SPDX-License-Identifier: GPL-2.0

//! Reads the module's own instructions on arm64, to see what the kernel patched in.

use katomic::{
    atomic::{Atomic, Relaxed},
    guard::OnCpu,
    local::Local,
    percpu::PerCpu,
};
use kernel::prelude::*;

const NOP: u32 = 0xd503_201f;
const RET: u32 = 0xd65f_03c0;
const MRS_TPIDR_EL1: u32 = 0xd538_d080;
const MRS_TPIDR_EL2: u32 = 0xd53c_d040;

fn increment(v: &Atomic<i32>) {
    v.inc(Relaxed);
}

fn instance<'a>(v: &'a PerCpu<Local>, here: &'a OnCpu) -> &'a Local {
    v.get_with(here)
}

/// Returns the instructions of a function up to its first return.
///
/// # Safety
///
/// `function` must be the address of a function in this module that has a `ret` instruction.
unsafe fn code(function: *const u32) -> impl Iterator<Item = u32> {
    // SAFETY: The module's text is readable, and the caller guarantees that the function has a
    // `ret`, at which `take_while` stops reading.
    (0..)
        .map(move |i| unsafe { function.add(i).read_volatile() })
        .take_while(|&insn| insn != RET)
}

pub(crate) fn run() {
    // SAFETY: `increment` and `instance` are functions in this module, and both return with `ret`.
    let (mut increment, mut instance) =
        unsafe { (code(increment as *const u32), code(instance as *const u32)) };
    let atomics = increment.find_map(|insn| match insn {
        NOP => Some("LSE"),
        _ if insn >> 26 == 0b101 => Some("LL/SC"), // the branch around the LSE code
        _ => None,
    });
    let register = instance.find_map(|insn| match insn & !31 {
        MRS_TPIDR_EL1 => Some("tpidr_el1"),
        MRS_TPIDR_EL2 => Some("tpidr_el2"),
        _ => None,
    });
    pr_info!(
        "patched in: {}, {}\n",
        atomics.unwrap_or("?"),
        register.unwrap_or("?")
    );
}
