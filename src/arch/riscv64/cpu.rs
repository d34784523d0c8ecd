// SPDX-License-Identifier: GPL-2.0

//! The preemption count and the per-CPU operations. `tp` points to the task's `thread_info`.

use crate::{
    arch::{cold, masked::impl_masked_cpu_int, Arch, CpuAddr, CpuInt, Op, Preempt, ThisCpu},
    compat::preempt_schedule,
};
use core::mem::offset_of;
use kernel::bindings::{self, task_struct, thread_info};

// `tp` points to the `task_struct`. The assembly below uses `lw` and `sw` on `preempt_count` and
// `cpu`, and `ld` on `flags`, so these must keep their types.
kernel::static_assert!(offset_of!(task_struct, thread_info) == 0);
const _: fn(&thread_info) -> (i32, i32, usize) = |info| (info.preempt_count, info.cpu, info.flags);

/// Adds `DELTA` to the preemption count, and returns the result.
///
/// # Safety
///
/// A negative `DELTA` must undo a positive one of the current context.
#[inline(always)]
unsafe fn count_add<const DELTA: i32>() -> isize {
    let count;
    // SAFETY: The count belongs to the current task, and an interrupt between the load and the
    // store leaves it as it found it.
    unsafe {
        quiet!("lw {n}, {at}(tp)", "addiw {n}, {n}, {delta}", "sw {n}, {at}(tp)",
            n = out(reg) count, delta = const DELTA,
            at = const offset_of!(thread_info, preempt_count))
    };
    count
}

#[inline(always)]
fn need_resched() -> bool {
    let flags: usize;
    // SAFETY: It reads the current task's flags with one aligned load.
    unsafe { quiet!("ld {}, {}(tp)", out(reg) flags, const offset_of!(thread_info, flags)) };
    flags & (1 << bindings::TIF_NEED_RESCHED) != 0
}

impl Preempt for Arch {
    #[inline(always)]
    fn count_inc() {
        // SAFETY: `DELTA` is positive.
        unsafe { count_add::<1>() };
    }

    #[inline(always)]
    unsafe fn count_dec() {
        // SAFETY: The caller guarantees that this undoes a `count_inc`, which added 1.
        if unsafe { count_add::<-1>() } == 0 && cfg!(CONFIG_PREEMPTION) && need_resched() {
            cold();
            // SAFETY: The count is zero and a reschedule is due, which is when C makes this call.
            unsafe { preempt_schedule() };
        }
    }
}

impl ThisCpu for Arch {
    #[inline(always)]
    fn relocate(addr: usize) -> usize {
        let cpu: usize;
        // SAFETY: The block only reads the current task's `cpu` field. That is the number of the
        // running CPU, which is a possible CPU, as `cpu_offset` requires.
        unsafe {
            quiet!("lw {}, {}(tp)", out(reg) cpu, const offset_of!(thread_info, cpu));
            addr.wrapping_add(crate::arch::cpu_offset(cpu))
        }
    }

    #[inline(always)]
    fn pinned<R>(f: impl FnOnce() -> R) -> R {
        /// The bit of `sstatus` that enables interrupts. `ffi/asm_layouts.h` checks its value.
        const SIE: usize = 2;
        kernel::static_assert!(!cfg!(CONFIG_RISCV_M_MODE));
        let status: usize;
        // SAFETY: The block only disables interrupts, and their state is restored below.
        unsafe { quiet!("csrrci {}, sstatus, {}", out(reg) status, const SIE) };
        let result = f();
        // SAFETY: It enables interrupts only if they were enabled before.
        unsafe { quiet!("csrs sstatus, {}", in(reg) status & SIE) };
        result
    }
}

// `pinned` disables interrupts and the architecture has no NMI, so a load and a store are enough.
kernel::static_assert!(!cfg!(CONFIG_HAVE_NMI));

impl_masked_cpu_int!(i8, i16, i32, i64);
