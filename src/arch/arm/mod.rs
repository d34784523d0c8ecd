// SPDX-License-Identifier: GPL-2.0

//! 32-bit Arm, from ARMv7 on.
//!
//! The reference is the ARM Architecture Reference Manual, ARMv7-A and ARMv7-R edition. As in C,
//! every ordering is a `dmb` beside a relaxed operation. No `asm!` block that touches memory has the
//! option `nomem` or `readonly`, so each is a compiler barrier.
//!
//! The kernel compiles Rust for ARMv6, so each block tells the assembler that it is for ARMv7. A
//! conditional instruction has its `it`, so the blocks are right in both ARM and Thumb-2 state.

use super::{compiler_barrier, Arch, Barriers};

/// An `asm!` that leaves the stack and the flags alone.
macro_rules! quiet {
    ($($args:tt)*) => {
        core::arch::asm!(".arch armv7-a", $($args)*, options(nostack, preserves_flags))
    };
}

mod atomic;
mod atomic64;
mod bits;
mod cpu;
mod exclusive;

/// Whether the barriers for devices are more than compiler barriers.
const DEVICES_NEED_BARRIERS: bool = cfg!(any(CONFIG_ARM_DMA_MEM_BUFFERABLE, CONFIG_SMP));

/// Executes the barrier instruction `$insn` if the kernel's configuration needs it for devices.
macro_rules! for_devices {
    ($insn:literal) => {
        match DEVICES_NEED_BARRIERS {
            // SAFETY: A barrier changes no state.
            true => unsafe { quiet!($insn) },
            false => compiler_barrier(),
        }
    };
}

/// Drains the write buffers of an outer cache or of the system's bus, where there are any.
#[inline(always)]
fn drain_outer_buffers() {
    #[cfg(CONFIG_ARM_HEAVY_MB)]
    if DEVICES_NEED_BARRIERS {
        unsafe extern "C" {
            safe fn arm_heavy_mb();
        }
        arm_heavy_mb();
    }
}

impl Barriers for Arch {
    #[inline(always)]
    fn virt_mb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dmb ish") };
    }

    // ARMv7 has no barrier for loads alone.
    #[inline(always)]
    fn virt_rmb() {
        Self::virt_mb();
    }

    #[inline(always)]
    fn virt_wmb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dmb ishst") };
    }

    #[inline(always)]
    fn mb() {
        for_devices!("dsb sy");
        drain_outer_buffers();
    }

    #[inline(always)]
    fn rmb() {
        for_devices!("dsb sy");
    }

    #[inline(always)]
    fn wmb() {
        for_devices!("dsb st");
        drain_outer_buffers();
    }

    #[inline(always)]
    fn dma_rmb() {
        for_devices!("dmb osh");
    }

    #[inline(always)]
    fn dma_wmb() {
        for_devices!("dmb oshst");
    }

    // Taking a spinlock ends with `smp_mb()` already.
    #[inline(always)]
    fn mb_after_spinlock() {
        compiler_barrier();
    }

    #[inline(always)]
    fn relax() {
        if cfg!(CONFIG_ARM_ERRATA_754327) {
            // An early Cortex-A9 does not drain its store buffer while it polls.
            // SAFETY: These instructions change no state.
            unsafe { quiet!("dmb ish", ".rept 10", "nop", ".endr") };
        } else {
            compiler_barrier();
        }
    }
}
