// SPDX-License-Identifier: GPL-2.0

//! Per-CPU operations. The base of `%gs` is the running CPU's offset, so one instruction both finds
//! the instance and changes it, and a migration cannot come in between.

use crate::arch::{cold, Arch, CpuAddr, Op, Preempt, ThisCpu};
use core::arch::asm;

#[cfg(CONFIG_SMP)]
macro_rules! gs {
    ($before:expr, $after:expr) => {
        concat!($before, " %gs:", $after)
    };
}

#[cfg(not(CONFIG_SMP))]
macro_rules! gs {
    ($before:expr, $after:expr) => {
        concat!($before, " ", $after)
    };
}

/// An instruction on the preemption count, whose top bit is clear while a reschedule is due.
#[cfg(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS)]
macro_rules! on_count {
    ($name:literal) => {
        gs!(concat!($name, "q"), "__preempt_count(%rip)")
    };
}

#[cfg(not(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS))]
macro_rules! on_count {
    ($name:literal) => {
        gs!(concat!($name, "l"), "__preempt_count(%rip)")
    };
}

/// Lowers the preemption count, and returns whether the task must now yield.
///
/// # Safety
///
/// It must undo one `count_inc` of the current context.
#[inline(always)]
unsafe fn dec_and_test() -> bool {
    // SAFETY: The count is a per-CPU variable of the kernel, and the caller raised it.
    unsafe { att!(on_count!("dec"), "jz {due}", due = label { cold(); return true; }) };
    false
}

impl Preempt for Arch {
    #[inline(always)]
    fn count_inc() {
        // SAFETY: The count is a per-CPU variable of the kernel that any context may raise.
        unsafe { att!(on_count!("inc")) };
    }

    #[inline(always)]
    unsafe fn count_dec() {
        // SAFETY: The requirement is the same.
        if unsafe { dec_and_test() } && cfg!(CONFIG_PREEMPTION) {
            // SAFETY: The count is zero and a reschedule is due, which is when C makes this call.
            // The thunk, and the static call that leads to it, preserve every register.
            unsafe {
                #[cfg(CONFIG_PREEMPT_DYNAMIC)]
                asm!("call __SCT__preempt_schedule", options(att_syntax));
                #[cfg(not(CONFIG_PREEMPT_DYNAMIC))]
                asm!("call preempt_schedule_thunk", options(att_syntax));
            }
        }
    }
}

/// The one instruction that applies `$op` to the per-CPU operand `$at`.
macro_rules! in_place {
    ($op:ident, $at:literal, $($args:tt)*) => {
        match $op {
            Op::Inc => att!(gs!("incq", $at), $($args)*),
            Op::Dec => att!(gs!("decq", $at), $($args)*),
            Op::Add(v) => att!(gs!("addq {v},", $at), v = in(reg) v, $($args)*),
            Op::Sub(v) => att!(gs!("subq {v},", $at), v = in(reg) v, $($args)*),
            Op::And(v) => att!(gs!("andq {v},", $at), v = in(reg) v, $($args)*),
            Op::AndNot(v) => att!(gs!("andq {v},", $at), v = in(reg) !v, $($args)*),
            Op::Or(v) => att!(gs!("orq {v},", $at), v = in(reg) v, $($args)*),
            Op::Xor(v) => att!(gs!("xorq {v},", $at), v = in(reg) v, $($args)*),
        }
    };
}

impl ThisCpu for Arch {
    #[inline(always)]
    fn relocate(addr: usize) -> usize {
        if !cfg!(CONFIG_SMP) {
            return addr;
        }
        let instance;
        // SAFETY: It only reads the kernel's copy of the `%gs` base. The result can change only in
        // the scheduler, and whatever ends or begins a pinned section is a compiler barrier.
        unsafe {
            asm!("addq %gs:this_cpu_off(%rip), {}", inout(reg) addr => instance,
                options(att_syntax, nostack, pure, readonly))
        };
        instance
    }

    #[inline(always)]
    fn read(addr: CpuAddr<'_>) -> i64 {
        let value;
        // SAFETY: It reads the running CPU's instance, which is valid by `addr`'s invariants.
        unsafe { att!(gs!("movq", "({p}), {v}"), p = in(reg) addr.0, v = lateout(reg) value) };
        value
    }

    #[inline(always)]
    fn write(addr: CpuAddr<'_>, new: i64) {
        // SAFETY: It writes the running CPU's instance, which is valid by `addr`'s invariants.
        unsafe { att!(gs!("movq {v},", "({p})"), p = in(reg) addr.0, v = in(reg) new) };
    }

    #[inline(always)]
    fn modify(addr: CpuAddr<'_>, op: Op<i64>) {
        // SAFETY: It changes the running CPU's instance, which is valid by `addr`'s invariants.
        unsafe { in_place!(op, "({p})", p = in(reg) addr.0) }
    }

    #[inline(always)]
    unsafe fn modify_element(first: usize, index: usize, op: Op<i64>) {
        // SAFETY: It changes the running CPU's instance, for which the caller vouches.
        unsafe { in_place!(op, "({p},{i},8)", p = in(reg) first, i = in(reg) index) }
    }

    #[inline(always)]
    fn add_const<const V: i32>(addr: CpuAddr<'_>) {
        // SAFETY: It changes the running CPU's instance, which is valid by `addr`'s invariants.
        unsafe { att!(gs!("addq ${v},", "({p})"), p = in(reg) addr.0, v = const V) };
    }

    #[inline(always)]
    fn add_return(addr: CpuAddr<'_>, v: i64) -> i64 {
        let old: i64;
        // SAFETY: It changes the running CPU's instance, which is valid by `addr`'s invariants.
        unsafe { att!(gs!("xaddq {v},", "({p})"), p = in(reg) addr.0, v = inout(reg) v => old) };
        old.wrapping_add(v)
    }

    #[inline(always)]
    fn xchg(addr: CpuAddr<'_>, new: i64) -> i64 {
        let old;
        // SAFETY: It accesses the running CPU's instance, which is valid by `addr`'s invariants.
        unsafe {
            att!(
                gs!("movq", "({p}), %rax"), // a guess; a migration after it only costs a retry
                gs!("2: cmpxchgq {v},", "({p})"),
                "jne 2b",
                p = in(reg) addr.0, v = in(reg) new, out("rax") old
            )
        };
        old
    }

    #[inline(always)]
    fn cmpxchg(addr: CpuAddr<'_>, old: i64, new: i64) -> i64 {
        let found;
        // SAFETY: It changes the running CPU's instance, which is valid by `addr`'s invariants.
        unsafe {
            att!(gs!("cmpxchgq {v},", "({p})"),
                p = in(reg) addr.0, v = in(reg) new, inout("rax") old => found)
        };
        found
    }
}
