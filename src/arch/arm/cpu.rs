// SPDX-License-Identifier: GPL-2.0

//! The preemption count and the per-CPU operations. `TPIDRURO` points to the current task, and
//! `TPIDRPRW` holds the per-CPU offset.

use crate::{
    arch::{
        cold, compiler_barrier, masked::impl_masked_cpu_int, Arch, CpuAddr, CpuInt, Op, Preempt,
        ThisCpu,
    },
    compat::preempt_schedule,
};
use core::{arch::asm, mem::offset_of};
use kernel::{
    bindings::{self, task_struct, thread_info},
    static_assert,
};

static_assert!(cfg!(CONFIG_CURRENT_POINTER_IN_TPIDRURO));
static_assert!(offset_of!(task_struct, thread_info) == 0);

#[inline(always)]
fn thread_info() -> *mut thread_info {
    let task;
    // SAFETY: The block only reads `TPIDRURO`, which holds `current`. A task always finds the same
    // value there, so the block is `pure`.
    unsafe {
        asm!("mrc p15, 0, {}, c13, c0, 3", out(reg) task,
            options(pure, nomem, nostack, preserves_flags))
    };
    task
}

/// Adds `delta` to the preemption count, and returns the result.
///
/// # Safety
///
/// A negative `delta` must undo a positive one of the current context.
#[inline(always)]
unsafe fn count_add(delta: i32) -> i32 {
    // SAFETY: The count belongs to the current task, and an interrupt between the load and the
    // store leaves it as it found it.
    unsafe {
        let count = &raw mut (*thread_info()).preempt_count;
        let new = count.read_volatile().wrapping_add(delta);
        count.write_volatile(new);
        new
    }
}

#[inline(always)]
fn need_resched() -> bool {
    // SAFETY: It reads the current task's flags with one aligned load.
    let flags = unsafe { (&raw const (*thread_info()).flags).read_volatile() };
    flags & (1 << bindings::TIF_NEED_RESCHED) != 0
}

impl Preempt for Arch {
    #[inline(always)]
    fn count_inc() {
        // SAFETY: The delta is positive.
        unsafe { count_add(1) };
        compiler_barrier();
    }

    #[inline(always)]
    unsafe fn count_dec() {
        compiler_barrier();
        // SAFETY: The caller guarantees that this undoes a `count_inc`, which added 1.
        if unsafe { count_add(-1) } == 0 && cfg!(CONFIG_PREEMPTION) && need_resched() {
            cold();
            // SAFETY: The count is zero and a reschedule is due, which is when C makes this call.
            unsafe { preempt_schedule() };
        }
    }
}

impl ThisCpu for Arch {
    #[inline(always)]
    fn relocate(addr: usize) -> usize {
        if !cfg!(CONFIG_SMP) {
            return addr;
        }
        let offset: usize;
        // The block is not `pure` or `nomem`, so the compiler cannot move it out of the section in
        // which the task stays on its CPU.
        // SAFETY: It only reads `TPIDRPRW`.
        unsafe { quiet!("mrc p15, 0, {}, c13, c0, 4", out(reg) offset) };
        addr.wrapping_add(offset)
    }

    #[inline(always)]
    fn pinned<R>(f: impl FnOnce() -> R) -> R {
        let status: u32;
        // SAFETY: The block only disables interrupts, and their state is restored below.
        unsafe { quiet!("mrs {}, cpsr", "cpsid i", out(reg) status) };
        let result = f();
        // SAFETY: It restores the mode and the interrupt masks to what they were. The suffix `_c`
        // leaves the flags alone.
        unsafe { quiet!("msr cpsr_c, {}", in(reg) status) };
        result
    }
}

// `pinned` disables interrupts, so a load and a store are enough. As in C, that does not keep an FIQ
// away.
impl_masked_cpu_int!(i8, i16, i32);

// The provided methods are one exclusive loop, so another CPU never sees half of an update.
impl CpuInt for i64 {}
