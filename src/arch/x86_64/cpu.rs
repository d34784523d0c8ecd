// SPDX-License-Identifier: GPL-2.0

//! Per-CPU operations. The base of `%gs` is the running CPU's offset, so one instruction both finds
//! the instance and changes it, and a migration cannot come in between.

use crate::{
    arch::{cold, Arch, CpuAddr, CpuInt, Op, Preempt, ThisCpu},
    compat::preempt_schedule_thunk,
};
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
    ($name:literal $(, $operand:literal)?) => {
        gs!(concat!($name, "q" $(, $operand)?), "__preempt_count(%rip)")
    };
}

#[cfg(not(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS))]
macro_rules! on_count {
    ($name:literal $(, $operand:literal)?) => {
        gs!(concat!($name, "l" $(, $operand)?), "__preempt_count(%rip)")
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
            unsafe { asm!("call {}", sym preempt_schedule_thunk, options(att_syntax)) };
        }
    }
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
}

/// The one instruction that applies `$op` to the per-CPU operand `$at`.
macro_rules! in_place {
    ($op:ident, $s:literal, $class:ident, $r:literal, $at:expr, $($args:tt)*) => {{
        macro_rules! with {
            ($name:literal, $v:expr) => {
                att!(gs!(concat!($name, $s, " {v", $r, "},"), $at), v = in($class) $v, $($args)*)
            };
        }
        match $op {
            Op::Inc => att!(gs!(concat!("inc", $s), $at), $($args)*),
            Op::Dec => att!(gs!(concat!("dec", $s), $at), $($args)*),
            Op::Add(v) => with!("add", v),
            Op::Sub(v) => with!("sub", v),
            Op::And(v) => with!("and", v),
            Op::AndNot(v) => with!("and", !v),
            Op::Or(v) => with!("or", v),
            Op::Xor(v) => with!("xor", v),
        }
    }};
}

/// `$s` is the size suffix, `$class` and `$r` choose a register of that size, `$ax` names `%rax`.
///
/// Each block accesses the running CPU's instance, which is valid by the invariants of `CpuAddr`.
macro_rules! impl_cpu_int {
    ($ty:ty, $bytes:literal, $s:literal, $class:ident, $r:literal, $ax:tt) => {
        impl CpuInt for $ty {
            #[inline(always)]
            fn raw_read(addr: CpuAddr<'_, Self>) -> Self {
                let value;
                // SAFETY: It only reads the instance.
                unsafe {
                    att!(gs!(concat!("mov", $s), concat!("({p}), {v", $r, "}")),
                        p = in(reg) addr.0, v = lateout($class) value)
                };
                value
            }

            #[inline(always)]
            fn raw_write(addr: CpuAddr<'_, Self>, new: Self) {
                // SAFETY: It only writes the instance.
                unsafe {
                    att!(gs!(concat!("mov", $s, " {v", $r, "},"), "({p})"),
                        p = in(reg) addr.0, v = in($class) new)
                };
            }

            #[inline(always)]
            fn raw_modify(addr: CpuAddr<'_, Self>, op: Op<Self>) {
                // SAFETY: It only changes the instance.
                unsafe { in_place!(op, $s, $class, $r, "({p})", p = in(reg) addr.0) }
            }

            #[inline(always)]
            fn raw_replace(addr: CpuAddr<'_, Self>, next: impl FnOnce(Self) -> Option<Self>) -> Self {
                let old = Self::raw_read(addr);
                if let Some(new) = next(old) {
                    Self::raw_write(addr, new);
                }
                old
            }

            #[inline(always)]
            fn cpu_read(addr: CpuAddr<'_, Self>) -> Self {
                Self::raw_read(addr)
            }

            #[inline(always)]
            fn cpu_write(addr: CpuAddr<'_, Self>, new: Self) {
                Self::raw_write(addr, new);
            }

            #[inline(always)]
            fn cpu_modify(addr: CpuAddr<'_, Self>, op: Op<Self>) {
                Self::raw_modify(addr, op);
            }

            #[inline(always)]
            unsafe fn cpu_modify_element(first: usize, index: usize, op: Op<Self>) {
                // SAFETY: It only changes the element's instance, for which the caller vouches.
                unsafe {
                    in_place!(op, $s, $class, $r, concat!("({p},{i},", $bytes, ")"),
                        p = in(reg) first, i = in(reg) index)
                }
            }

            #[inline(always)]
            fn cpu_add_const<const V: i32>(addr: CpuAddr<'_, Self>) {
                // SAFETY: It only changes the instance.
                unsafe {
                    att!(gs!(concat!("add", $s, " ${v},"), "({p})"),
                        p = in(reg) addr.0, v = const V as $ty)
                };
            }

            #[inline(always)]
            fn cpu_add_return(addr: CpuAddr<'_, Self>, v: Self) -> Self {
                let old: Self;
                // SAFETY: It only changes the instance.
                unsafe {
                    att!(gs!(concat!("xadd", $s, " {v", $r, "},"), "({p})"),
                        p = in(reg) addr.0, v = inout($class) v => old)
                };
                old.wrapping_add(v)
            }

            #[inline(always)]
            fn cpu_xchg(addr: CpuAddr<'_, Self>, new: Self) -> Self {
                let old;
                // SAFETY: It only changes the instance.
                unsafe {
                    att!(
                        // A guess; a migration after it only costs a retry.
                        gs!(concat!("mov", $s), concat!("({p}), %", $ax)),
                        gs!(concat!("2: cmpxchg", $s, " {v", $r, "},"), "({p})"),
                        "jne 2b",
                        p = in(reg) addr.0, v = in($class) new, out($ax) old
                    )
                };
                old
            }

            #[inline(always)]
            fn cpu_cmpxchg(addr: CpuAddr<'_, Self>, old: Self, new: Self) -> Self {
                let found;
                // SAFETY: It only changes the instance.
                unsafe {
                    att!(gs!(concat!("cmpxchg", $s, " {v", $r, "},"), "({p})"),
                        p = in(reg) addr.0, v = in($class) new, inout($ax) old => found)
                };
                found
            }
        }
    };
}

impl_cpu_int!(i8, 1, "b", reg_byte, "", "al");
impl_cpu_int!(i16, 2, "w", reg, ":x", "ax");
impl_cpu_int!(i32, 4, "l", reg, ":e", "eax");
impl_cpu_int!(i64, 8, "q", reg, ":r", "rax");
