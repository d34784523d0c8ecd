// SPDX-License-Identifier: GPL-2.0

//! The back ends, and the only place with `asm!`.
//!
//! A back end implements the traits of this module. Their required methods are the primitives. The
//! provided methods derive everything else, and a back end overrides one only where it has a better
//! instruction. `scripts/lib/backend.mk` chooses the back end.

mod bits;
mod cpu;
mod instrument;
mod int;
mod interrupts;
#[cfg(any(katomic_backend = "arm", katomic_backend = "riscv64"))]
mod masked;
mod once;
mod word;

#[cfg(katomic_backend = "arm")]
mod arm;
#[cfg(katomic_backend = "arm64")]
mod arm64;
#[cfg(katomic_backend = "generic")]
mod generic;
#[cfg(katomic_backend = "riscv64")]
mod riscv64;
#[cfg(katomic_backend = "x86_64")]
mod x86_64;

pub(crate) use bits::{BitOp, BitRef, Bits, Position};
use cpu::Preempt;
pub(crate) use cpu::{cpu_offset, CpuAddr, CpuInt, NoPreempt, ThisCpu};
pub(crate) use instrument::Fence;
pub(crate) use int::{Int, Number, Op};
pub(crate) use interrupts::Interrupts;
use once::Once;
pub(crate) use word::{Mode, OneCpu, Order, Slot, Word};

/// The back end that this build uses.
pub(crate) struct Arch;

#[cfg(not(katomic_backend = "x86_64"))]
impl Interrupts for Arch {}

/// The primitive integer of the size of C's `long`.
#[cfg(CONFIG_64BIT)]
pub(crate) type Long = i64;
#[cfg(not(CONFIG_64BIT))]
pub(crate) type Long = i32;

// Bitmaps are arrays of C's `long`, and the back ends access a pointer as a `Long` too.
kernel::static_assert!(same_layout::<Long, kernel::ffi::c_long>());
kernel::static_assert!(same_layout::<Long, *const kernel::ffi::c_void>());

/// Returns whether two types have the same size and alignment.
pub(crate) const fn same_layout<A, B>() -> bool {
    size_of::<A>() == size_of::<B>() && align_of::<A>() == align_of::<B>()
}

/// The hardware barriers, under C's names. They stay barriers on a kernel without SMP, so the caller
/// must leave them out where it does not need them. The first nine are compiler barriers too.
pub(crate) trait Barriers {
    // These order accesses between CPUs.
    fn virt_mb();
    fn virt_rmb();
    fn virt_wmb();

    // These order them for devices too.
    fn mb();
    fn rmb();
    fn wmb();

    #[inline(always)]
    fn dma_mb() {
        Self::mb();
    }

    #[inline(always)]
    fn dma_rmb() {
        Self::rmb();
    }

    #[inline(always)]
    fn dma_wmb() {
        Self::wmb();
    }

    #[inline(always)]
    fn mb_before_atomic() {
        Self::virt_mb();
    }

    #[inline(always)]
    fn mb_after_atomic() {
        Self::virt_mb();
    }

    /// Upgrades the acquisition of a spinlock, just before this call, to a full barrier.
    #[inline(always)]
    fn mb_after_spinlock() {
        Self::virt_mb();
    }

    /// C's `cpu_relax()`: a pause for busy-wait loops, which is also a compiler barrier.
    fn relax();
}

/// Stops the compiler from moving memory accesses across this point.
#[inline(always)]
pub(crate) fn compiler_barrier() {
    // Without `nomem`, the compiler must assume that the block reads and writes any memory.
    // SAFETY: The template is empty, so no instruction runs.
    unsafe { core::arch::asm!("", options(nostack, preserves_flags)) };
}

/// Marks the branch that calls it as unlikely.
#[cold]
#[inline(always)]
pub(crate) fn cold() {}
