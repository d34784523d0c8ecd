// SPDX-License-Identifier: GPL-2.0

//! The preemption count and the per-CPU offset.
//!
//! The count is the low half of a 64-bit word in the task's `thread_info`, to which `sp_el0`
//! points. The high half is zero while a reschedule is due.

use crate::{
    arch::{cold, compiler_barrier, Arch, CpuInt, Preempt, ThisCpu},
    compat::{preempt_schedule, preempt_schedule_notrace},
};
use core::{arch::asm, mem::offset_of};
use kernel::{
    bindings::{self, task_struct, thread_info},
    static_assert,
};

/// The offset in `thread_info` of the union of `preempt_count` and `preempt`.
const PREEMPT_WORD: usize = offset_of!(thread_info, __bindgen_anon_1.preempt_count);

// `sp_el0` points to the `task_struct`. The word is a `u64`, which begins with the `u32` count.
static_assert!(offset_of!(task_struct, thread_info) == 0);
static_assert!(offset_of!(thread_info, __bindgen_anon_1.preempt.count) == PREEMPT_WORD);
const _: fn(&thread_info) -> (u64, u32) = |info| {
    let word = &info.__bindgen_anon_1;
    // SAFETY: Both members of the union are integers that cover the same bytes.
    unsafe { (word.preempt_count, word.preempt.count) }
};

/// Returns the current task's preemption word. Only this task and its interrupts access it.
#[inline(always)]
fn preempt_word() -> *mut u64 {
    let task: *mut u8;
    // SAFETY: The block only reads `sp_el0`, which holds `current`. A task always finds the same
    // value there, so the block is `pure`.
    unsafe {
        asm!("mrs {}, sp_el0", out(reg) task, options(pure, nomem, nostack, preserves_flags))
    };
    task.wrapping_add(PREEMPT_WORD).cast()
}

/// Lowers the count, and calls `schedule` if it reached zero while a reschedule is due.
///
/// # Safety
///
/// The call must undo one `count_inc` of the current context.
#[inline(always)]
unsafe fn dec_then(schedule: unsafe extern "C" fn()) {
    let word = preempt_word();
    compiler_barrier();
    // SAFETY: The word belongs to the current task. An interrupt between the load and the store
    // leaves the count as it found it, and the store does not touch the other half. `schedule` is
    // called only if the count is zero and a reschedule is due, as in C's `preempt_enable()`.
    unsafe {
        let new = word.read_volatile().wrapping_sub(1);
        word.cast::<u32>().write_volatile(new as u32);
        // An interrupt just before the store may have asked for a reschedule, so look again.
        if cfg!(CONFIG_PREEMPTION) && (new == 0 || word.read_volatile() == 0) {
            cold();
            schedule();
        }
    }
}

impl Preempt for Arch {
    #[inline(always)]
    fn count_inc() {
        let count = preempt_word().cast::<u32>();
        // SAFETY: The count belongs to the current task, and an interrupt between the load and the
        // store leaves it as it found it.
        unsafe { count.write_volatile(count.read_volatile().wrapping_add(1)) };
        compiler_barrier();
    }

    #[inline(always)]
    unsafe fn count_dec() {
        // SAFETY: The caller guarantees that this undoes a `count_inc` of the current context.
        unsafe { dec_then(preempt_schedule) };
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
        // which preemption is disabled.
        // SAFETY: It only reads the register that holds the per-CPU offset, which is `tpidr_el2` in
        // a kernel that runs at EL2.
        unsafe {
            quiet!(alternative!(
                    default: "mrs {offset}, tpidr_el1",
                    patched: "mrs {offset}, tpidr_el2"),
                offset = out(reg) offset, cap = const bindings::ARM64_HAS_VIRT_HOST_EXTN)
        };
        addr.wrapping_add(offset)
    }

    // Like C's `this_cpu` operations, which use `preempt_disable_notrace()`, this changes the count
    // directly even on kernels that debug or trace preemption.
    #[inline(always)]
    fn pinned<R>(f: impl FnOnce() -> R) -> R {
        if !cfg!(CONFIG_PREEMPT_COUNT) {
            return f();
        }
        Self::count_inc();
        let result = f();
        // SAFETY: This undoes the `count_inc` above, in the same context.
        unsafe { dec_then(preempt_schedule_notrace) };
        result
    }
}

impl CpuInt for i8 {}
impl CpuInt for i16 {}
impl CpuInt for i32 {}
impl CpuInt for i64 {}
