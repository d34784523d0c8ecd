// SPDX-License-Identifier: GPL-2.0

//! Per-CPU operations. The base of `%gs` is the running CPU's offset, so one instruction both finds
//! the instance and changes it, and a migration cannot come in between.

use crate::{
    arch::{cold, Arch, CpuAddr, CpuInt, Op, Preempt, ThisCpu},
    compat::preempt_schedule_thunk,
};
use core::arch::asm;
use kernel::bindings;

/// Joins the start of an instruction to its per-CPU address, which has `%gs:` in front with SMP.
#[cfg(CONFIG_SMP)]
macro_rules! gs {
    ($insn:expr, $address:expr) => {
        concat!($insn, " %gs:", $address)
    };
}

#[cfg(not(CONFIG_SMP))]
macro_rules! gs {
    ($insn:expr, $address:expr) => {
        concat!($insn, " ", $address)
    };
}

/// The text of an instruction on the preemption count, at the width that this kernel uses.
///
/// The top bit is an inverted `need_resched` flag. So the whole word is zero only if preemption is
/// enabled and a reschedule is due.
#[cfg(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS)]
macro_rules! on_count {
    ($insn:literal $(, $operand:literal)?) => {
        gs!(concat!($insn, "q" $(, $operand)?), "__preempt_count(%rip)")
    };
}

#[cfg(not(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS))]
macro_rules! on_count {
    ($insn:literal $(, $operand:literal)?) => {
        gs!(concat!($insn, "l" $(, $operand)?), "__preempt_count(%rip)")
    };
}

// The assembly names these per-CPU variables itself, and assumes these widths.
#[cfg(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS)]
const _: *const usize = &raw const bindings::__preempt_count;
#[cfg(all(CONFIG_PREEMPT_COUNT, not(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS)))]
const _: *const i32 = &raw const bindings::__preempt_count;
#[cfg(CONFIG_SMP)]
const _: *const usize = &raw const bindings::this_cpu_off;

/// Lowers the preemption count, and returns whether it reached zero while a reschedule is due.
///
/// # Safety
///
/// The call must undo one `count_inc` of the current context.
#[inline(always)]
unsafe fn dec_and_test() -> bool {
    // SAFETY: The block changes only this CPU's count, which the caller raised by one.
    unsafe { att!(on_count!("dec"), "jz {due}", due = label { cold(); return true; }) };
    false
}

impl Preempt for Arch {
    #[inline(always)]
    fn count_inc() {
        // SAFETY: The block only raises this CPU's count, as C's `preempt_disable()` does, and that
        // is allowed in every context.
        unsafe { att!(on_count!("inc")) };
    }

    #[inline(always)]
    unsafe fn count_dec() {
        // SAFETY: The caller guarantees that this undoes a `count_inc` of the current context.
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
        // SAFETY: The block only reads `this_cpu_off`, the kernel's copy of the `%gs` base. It can
        // be `pure` and `readonly` because the value changes only when the task migrates. Whatever
        // disables or enables migration is a compiler barrier, so no result is reused across that.
        unsafe {
            asm!("addq %gs:this_cpu_off(%rip), {}", inout(reg) addr => instance,
                options(att_syntax, nostack, pure, readonly))
        };
        instance
    }
}

/// Runs the one instruction that applies `op` at the per-CPU `address`. The `asm!` operands that
/// the address uses come last.
macro_rules! in_place {
    (op: $op:ident, size: $size:literal, class: $class:ident, reg: $reg:literal,
     address: $address:expr, $($operands:tt)*) => {{
        macro_rules! binary {
            ($insn:literal, $v:expr) => {
                att!(gs!(concat!($insn, $size, " {v", $reg, "},"), $address),
                    v = in($class) $v, $($operands)*)
            };
        }
        match $op {
            Op::Inc => att!(gs!(concat!("inc", $size), $address), $($operands)*),
            Op::Dec => att!(gs!(concat!("dec", $size), $address), $($operands)*),
            Op::Add(v) => binary!("add", v),
            Op::Sub(v) => binary!("sub", v),
            Op::And(v) => binary!("and", v),
            Op::AndNot(v) => binary!("and", !v),
            Op::Or(v) => binary!("or", v),
            Op::Xor(v) => binary!("xor", v),
        }
    }};
}

/// Implements `CpuInt` for `$ty`, which is `bytes` wide. The other arguments are those of
/// `impl_word!` in `atomic.rs`.
macro_rules! impl_cpu_int {
    ($ty:ty, bytes: $bytes:literal, size: $size:literal, class: $class:ident, reg: $reg:literal,
     ax: $ax:tt) => {
        impl CpuInt for $ty {
            #[inline(always)]
            fn raw_read(addr: CpuAddr<'_, Self>) -> Self {
                let value;
                // SAFETY: A `CpuAddr` is valid on every CPU, and this only reads the running CPU's
                // instance.
                unsafe {
                    att!(gs!(concat!("mov", $size), concat!("({p}), {v", $reg, "}")),
                        p = in(reg) addr.0, v = lateout($class) value)
                };
                value
            }

            #[inline(always)]
            fn raw_write(addr: CpuAddr<'_, Self>, new: Self) {
                // SAFETY: A `CpuAddr` is valid on every CPU, and each CPU may write to its own
                // instance. The block accesses nothing else.
                unsafe {
                    att!(gs!(concat!("mov", $size, " {v", $reg, "},"), "({p})"),
                        p = in(reg) addr.0, v = in($class) new)
                };
            }

            #[inline(always)]
            fn raw_modify(addr: CpuAddr<'_, Self>, op: Op<Self>) {
                // SAFETY: A `CpuAddr` is valid on every CPU, and each CPU may write to its own
                // instance. The block accesses nothing else.
                unsafe {
                    in_place!(op: op, size: $size, class: $class, reg: $reg,
                        address: "({p})", p = in(reg) addr.0)
                }
            }

            #[inline(always)]
            fn raw_replace(
                addr: CpuAddr<'_, Self>,
                next: impl FnOnce(Self) -> Option<Self>,
            ) -> Self {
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
                // SAFETY: The caller guarantees that the element's address is a valid `CpuAddr`,
                // and the block accesses only the running CPU's instance of that element.
                unsafe {
                    in_place!(op: op, size: $size, class: $class, reg: $reg,
                        address: concat!("({p},{i},", $bytes, ")"),
                        p = in(reg) first, i = in(reg) index)
                }
            }

            #[inline(always)]
            fn cpu_add_const<const V: i32>(addr: CpuAddr<'_, Self>) {
                // SAFETY: A `CpuAddr` is valid on every CPU, and each CPU may write to its own
                // instance. The block accesses nothing else.
                unsafe {
                    att!(gs!(concat!("add", $size, " ${v},"), "({p})"),
                        p = in(reg) addr.0, v = const V as $ty)
                };
            }

            #[inline(always)]
            fn cpu_add_return(addr: CpuAddr<'_, Self>, v: Self) -> Self {
                let old: Self;
                // SAFETY: A `CpuAddr` is valid on every CPU, and each CPU may write to its own
                // instance. The block accesses nothing else.
                unsafe {
                    att!(gs!(concat!("xadd", $size, " {v", $reg, "},"), "({p})"),
                        p = in(reg) addr.0, v = inout($class) v => old)
                };
                old.wrapping_add(v)
            }

            #[inline(always)]
            fn cpu_xchg(addr: CpuAddr<'_, Self>, new: Self) -> Self {
                let old;
                // SAFETY: A `CpuAddr` is valid on every CPU, and each CPU may write to its own
                // instance. The block accesses nothing else.
                unsafe {
                    att!(
                        // This load is only a first guess for `cmpxchg`. If the task migrates after
                        // it, the worst result is one more pass of the loop.
                        gs!(concat!("mov", $size), concat!("({p}), %", $ax)),
                        gs!(concat!("2: cmpxchg", $size, " {v", $reg, "},"), "({p})"),
                        "jne 2b",
                        p = in(reg) addr.0, v = in($class) new, out($ax) old
                    )
                };
                old
            }

            #[inline(always)]
            fn cpu_cmpxchg(addr: CpuAddr<'_, Self>, old: Self, new: Self) -> Self {
                let found;
                // SAFETY: A `CpuAddr` is valid on every CPU, and each CPU may write to its own
                // instance. The block accesses nothing else.
                unsafe {
                    att!(gs!(concat!("cmpxchg", $size, " {v", $reg, "},"), "({p})"),
                        p = in(reg) addr.0, v = in($class) new, inout($ax) old => found)
                };
                found
            }
        }
    };
}

impl_cpu_int!(i8, bytes: 1, size: "b", class: reg_byte, reg: "", ax: "al");
impl_cpu_int!(i16, bytes: 2, size: "w", class: reg, reg: ":x", ax: "ax");
impl_cpu_int!(i32, bytes: 4, size: "l", class: reg, reg: ":e", ax: "eax");
impl_cpu_int!(i64, bytes: 8, size: "q", class: reg, reg: ":r", ax: "rax");
