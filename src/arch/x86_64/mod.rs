// SPDX-License-Identifier: GPL-2.0

//! x86-64.
//!
//! The reference is the Intel 64 and IA-32 Architectures Software Developer's Manual, volume 3A,
//! "Multiple-Processor Management". Loads acquire, stores release and a locked instruction is a
//! full barrier, so the orderings differ in nothing. Interrupts arrive between instructions, so one
//! unlocked instruction is atomic on its own CPU. Except in `relocate`, no block that touches
//! memory claims `nomem` or `readonly`, which makes each a compiler barrier.

use super::{compiler_barrier, Arch, Barriers, Mode, Order};
use core::arch::asm;

/// An `asm!` in AT&T syntax that leaves the stack alone.
macro_rules! att {
    ($($args:tt)*) => {
        core::arch::asm!($($args)*, options(att_syntax, nostack))
    };
}

/// `[before] instruction [after]`, with a `lock` prefix on the instruction if mode `$m` needs one.
macro_rules! locked {
    ($m:ty, [$($before:expr),*] $insn:expr, [$($after:expr),*] $($args:tt)*) => {
        if super::needs_lock::<$m>() {
            att!($($before,)* concat!("lock ", $insn), $($after,)* $($args)*)
        } else {
            att!($($before,)* $insn, $($after,)* $($args)*)
        }
    };
    ($m:ty, $insn:expr, $($args:tt)*) => {
        locked!($m, [] $insn, [] $($args)*)
    };
}

/// Runs an instruction, and returns the condition `$cc` that it left in the flags.
macro_rules! flag {
    ($m:ty, $cc:literal, $insn:expr, $($args:tt)*) => {{
        // `setcc` writes one byte. Starting from zero spares it a wait for the register's old value.
        let mut flag: usize = 0;
        locked!($m, [] $insn, [concat!("set", $cc, " {flag:l}")] flag = inout(reg) flag, $($args)*);
        core::hint::assert_unchecked(flag <= 1);
        // Unlike a comparison, this never costs a second test. `setcc` wrote 0 or 1.
        #[allow(clippy::transmute_int_to_bool)]
        core::mem::transmute::<u8, bool>(flag as u8)
    }};
}

/// As `flag!`, but by a jump: faster where the caller branches, and a risk of misprediction if not.
macro_rules! jump {
    ($m:ty, $cc:literal, $insn:expr, $($args:tt)*) => {'flag: {
        locked!($m, [] $insn, [concat!("j", $cc, " {taken}")]
            taken = label { break 'flag true; }, $($args)*);
        false
    }};
}

mod atomic;
mod bits;
#[macro_use]
mod cpu;
#[cfg(all(
    CONFIG_PREEMPT_COUNT,
    not(any(
        CONFIG_TRACE_IRQFLAGS,
        CONFIG_DEBUG_PREEMPT,
        CONFIG_TRACE_PREEMPT_TOGGLE
    ))
))]
mod interrupts;

#[cfg(not(all(
    CONFIG_PREEMPT_COUNT,
    not(any(
        CONFIG_TRACE_IRQFLAGS,
        CONFIG_DEBUG_PREEMPT,
        CONFIG_TRACE_PREEMPT_TOGGLE
    ))
)))]
impl super::Interrupts for Arch {}

#[inline(always)]
fn needs_lock<M: Mode>() -> bool {
    cfg!(CONFIG_SMP) && M::ORDER != Order::OneCpu
}

impl Barriers for Arch {
    #[inline(always)]
    fn mb() {
        // SAFETY: It adds zero to a word of the stack, which changes only the flags. A locked
        // instruction orders ordinary memory as `mfence` does, and is faster.
        unsafe { asm!("lock addl $0, -4(%rsp)", options(att_syntax)) };
    }

    #[inline(always)]
    fn rmb() {
        compiler_barrier();
    }

    #[inline(always)]
    fn wmb() {
        compiler_barrier();
    }

    // Every atomic read-modify-write is a full barrier already.
    #[inline(always)]
    fn mb_before_atomic() {}

    #[inline(always)]
    fn mb_after_atomic() {}

    #[inline(always)]
    fn mb_after_spinlock() {}

    #[inline(always)]
    fn relax() {
        // SAFETY: A hint changes no state.
        unsafe { asm!("pause", options(nostack, preserves_flags)) };
    }
}
