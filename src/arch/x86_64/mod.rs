// SPDX-License-Identifier: GPL-2.0

//! x86-64.
//!
//! The reference is the Intel 64 and IA-32 Architectures Software Developer's Manual, volume 3A,
//! "Multiple-Processor Management". Every load is an acquire, every store is a release, and a
//! locked instruction is a full barrier, so all orderings use the same instructions. Interrupts
//! arrive between instructions, so one instruction without `lock` is atomic on its own CPU.
//!
//! Except in `relocate`, no `asm!` block that touches memory has the option `nomem` or `readonly`,
//! so each is a compiler barrier.

use super::{compiler_barrier, Arch, Barriers, Mode, Order};
use core::arch::asm;

/// An `asm!` in AT&T syntax that leaves the stack alone.
macro_rules! att {
    ($($args:tt)*) => {
        core::arch::asm!($($args)*, options(att_syntax, nostack))
    };
}

/// Runs the instruction `$insn`, with a `lock` prefix if `$mode` needs one.
///
/// `then` is an instruction that follows in the same `asm!` block, and so can read the flags.
macro_rules! locked {
    ($mode:ty, $insn:expr, then: [$($then:expr)?], $($operands:tt)*) => {
        if super::needs_lock::<$mode>() {
            att!(concat!("lock ", $insn), $($then,)? $($operands)*)
        } else {
            att!($insn, $($then,)? $($operands)*)
        }
    };
    ($mode:ty, $insn:expr, $($operands:tt)*) => {
        locked!($mode, $insn, then: [], $($operands)*)
    };
}

/// Runs `$insn` as `locked!` does, and returns whether it set the flags to `condition`, which is a
/// condition code such as `"e"` or `"c"`.
macro_rules! test_by_setcc {
    ($mode:ty, condition: $cc:literal, $insn:expr, $($operands:tt)*) => {{
        // `setcc` writes only one byte. Zeroing the register first avoids a false dependency on
        // its old value.
        let mut flag: usize = 0;
        locked!($mode, $insn, then: [concat!("set", $cc, " {flag:l}")],
            flag = inout(reg) flag, $($operands)*);
        core::hint::assert_unchecked(flag <= 1);
        // `setcc` wrote 0 or 1, so the byte is a valid `bool`. With `flag != 0` instead, the
        // compiler may test the value a second time.
        #[allow(clippy::transmute_int_to_bool)]
        core::mem::transmute::<u8, bool>(flag as u8)
    }};
}

/// As `test_by_setcc!`, but with a conditional jump. That is faster if the caller branches on the
/// result, and adds a branch that can be mispredicted if it does not.
macro_rules! test_by_jump {
    ($mode:ty, condition: $cc:literal, $insn:expr, $($operands:tt)*) => {'flag: {
        locked!($mode, $insn, then: [concat!("j", $cc, " {taken}")],
            taken = label { break 'flag true; }, $($operands)*);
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
        CONFIG_PREEMPT_COUNT_IRQFLAGS,
        CONFIG_TRACE_IRQFLAGS,
        CONFIG_DEBUG_PREEMPT,
        CONFIG_TRACE_PREEMPT_TOGGLE
    ))
))]
mod interrupts;

#[cfg(not(all(
    CONFIG_PREEMPT_COUNT,
    not(any(
        CONFIG_PREEMPT_COUNT_IRQFLAGS,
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
    fn virt_mb() {
        // SAFETY: It adds zero to a word of the stack, which changes only the flags. A locked
        // instruction orders ordinary memory as `mfence` does, and is faster.
        unsafe { asm!("lock addl $0, -4(%rsp)", options(att_syntax)) };
    }

    #[inline(always)]
    fn virt_rmb() {
        compiler_barrier();
    }

    #[inline(always)]
    fn virt_wmb() {
        compiler_barrier();
    }

    #[inline(always)]
    fn mb() {
        // SAFETY: A fence changes no state.
        unsafe { asm!("mfence", options(nostack, preserves_flags)) };
    }

    #[inline(always)]
    fn rmb() {
        // SAFETY: A fence changes no state.
        unsafe { asm!("lfence", options(nostack, preserves_flags)) };
    }

    #[inline(always)]
    fn wmb() {
        // SAFETY: A fence changes no state.
        unsafe { asm!("sfence", options(nostack, preserves_flags)) };
    }

    // Coherent memory is ordered for a device as it is for another CPU.
    #[inline(always)]
    fn dma_rmb() {
        compiler_barrier();
    }

    #[inline(always)]
    fn dma_wmb() {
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
