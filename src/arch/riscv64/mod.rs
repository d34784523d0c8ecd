// SPDX-License-Identifier: GPL-2.0

//! riscv64.
//!
//! The reference is the RISC-V Instruction Set Manual, volume I: the "A" extension and the RVWMO
//! memory model. As in C, acquire and release are fences around a relaxed operation. No `asm!`
//! block that touches memory has the option `nomem` or `readonly`, so each is a compiler barrier.

use super::{Arch, Barriers, BitOp, BitRef, Bits, Position};

/// An `asm!` that leaves the stack and the flags alone. RISC-V has no condition flags, so
/// `preserves_flags` covers only the floating-point and vector status registers.
macro_rules! quiet {
    ($($args:tt)*) => {
        core::arch::asm!($($args)*, options(nostack, preserves_flags))
    };
}

/// The text of a `fence` instruction that orders against other CPUs. It is empty without SMP.
#[cfg(CONFIG_SMP)]
macro_rules! fence {
    ($sets:literal) => {
        concat!("fence ", $sets)
    };
}

#[cfg(not(CONFIG_SMP))]
macro_rules! fence {
    ($sets:literal) => {
        ""
    };
}

mod atomic;
mod cpu;

impl Barriers for Arch {
    #[inline(always)]
    fn virt_mb() {
        // SAFETY: A fence changes no state.
        unsafe { quiet!("fence rw, rw") };
    }

    #[inline(always)]
    fn virt_rmb() {
        // SAFETY: A fence changes no state.
        unsafe { quiet!("fence r, r") };
    }

    #[inline(always)]
    fn virt_wmb() {
        // SAFETY: A fence changes no state.
        unsafe { quiet!("fence w, w") };
    }

    #[inline(always)]
    fn mb() {
        // SAFETY: A fence changes no state.
        unsafe { quiet!("fence iorw, iorw") };
    }

    #[inline(always)]
    fn rmb() {
        // SAFETY: A fence changes no state.
        unsafe { quiet!("fence ir, ir") };
    }

    #[inline(always)]
    fn wmb() {
        // SAFETY: A fence changes no state.
        unsafe { quiet!("fence ow, ow") };
    }

    // As in C, it orders device accesses too.
    #[inline(always)]
    fn mb_after_spinlock() {
        Self::mb();
    }

    #[inline(always)]
    fn relax() {
        // SAFETY: This is the encoding of `pause`, a hint that changes no state. A CPU without
        // Zihintpause runs it as a fence that orders nothing.
        unsafe { quiet!(".insn i 0x0f, 0, x0, x0, 0x010") };
    }
}

impl Bits for Arch {
    #[inline(always)]
    fn lock<P: Position>(bit: BitRef<'_, P>) -> bool {
        let old: i64;
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        unsafe {
            quiet!("amoor.d.aq {old}, {mask}, ({p})",
                p = in(reg) bit.word().as_ptr(), mask = in(reg) bit.mask(), old = lateout(reg) old)
        };
        old & bit.mask() != 0
    }

    #[inline(always)]
    fn unlock<P: Position>(bit: BitRef<'_, P>) {
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        unsafe {
            quiet!("amoand.d.rl zero, {keep}, ({p})",
                p = in(reg) bit.word().as_ptr(), keep = in(reg) bit.op(BitOp::Clear).apply(-1))
        };
    }
}
