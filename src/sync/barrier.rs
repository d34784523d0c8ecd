// SPDX-License-Identifier: GPL-2.0

//! Memory barriers, as in `Documentation/memory-barriers.txt`.
//!
//! | The other side is | Use | Without SMP |
//! | --- | --- | --- |
//! | another CPU | [`smp_mb`], [`smp_rmb`], [`smp_wmb`] | only compiler barriers |
//! | a hypervisor | [`virt_mb`], [`virt_rmb`], [`virt_wmb`] | unchanged |
//! | a device that shares coherent DMA memory | [`dma_mb`], [`dma_rmb`], [`dma_wmb`] | unchanged |
//! | a device, if its registers or write-combining memory take part | [`mb`], [`rmb`], [`wmb`] | unchanged |
//!
//! # Examples
//!
//! ```
//! use katomic::atomic::{Atomic, Relaxed};
//! use katomic::barrier::{smp_rmb, smp_wmb};
//!
//! let (data, ready) = (Atomic::new(0), Atomic::new(false));
//!
//! // The writer:
//! data.store(42, Relaxed);
//! smp_wmb();
//! ready.store(true, Relaxed);
//!
//! // The reader, on any CPU:
//! if ready.load(Relaxed) {
//!     smp_rmb();
//!     assert_eq!(data.load(Relaxed), 42);
//! }
//! ```

#![allow(non_snake_case, reason = "C's names")]

use crate::arch::{self, Arch, Barriers, Fence};

/// Stops the compiler, but not the CPU, from moving accesses across this point. C: `barrier()`.
#[inline(always)]
pub fn barrier() {
    arch::compiler_barrier();
}

#[inline(always)]
fn on_smp(fence: Fence, hardware: impl FnOnce()) {
    fence.announce();
    if cfg!(CONFIG_SMP) {
        hardware();
    } else {
        barrier();
    }
}

/// Orders every earlier access before every later one. C: `smp_mb()`.
#[inline(always)]
pub fn smp_mb() {
    on_smp(Fence::Full, Arch::virt_mb);
}

/// Orders earlier loads before later loads. C: `smp_rmb()`.
#[inline(always)]
pub fn smp_rmb() {
    on_smp(Fence::Loads, Arch::virt_rmb);
}

/// Orders earlier stores before later stores. C: `smp_wmb()`.
#[inline(always)]
pub fn smp_wmb() {
    on_smp(Fence::Stores, Arch::virt_wmb);
}

/// Orders every earlier access before the atomic read-modify-write that directly follows, and
/// before everything after that. C: `smp_mb__before_atomic()`.
///
/// It guarantees no ordering if the operation is a load, a store, a conditional operation that
/// fails, or an operation on a [`Local`](crate::local::Local).
#[doc(alias("smp_mb__before_atomic_inc", "smp_mb__before_atomic_dec"))]
#[doc(alias = "smp_mb__before_clear_bit")]
#[inline(always)]
pub fn smp_mb__before_atomic() {
    on_smp(Fence::Full, Arch::mb_before_atomic);
}

/// Orders the atomic read-modify-write that directly precedes it, and everything before that,
/// before every later access. C: `smp_mb__after_atomic()`.
///
/// It guarantees no ordering for the operations that [`smp_mb__before_atomic`] lists as exceptions.
#[doc(alias("smp_mb__after_atomic_inc", "smp_mb__after_atomic_dec"))]
#[doc(alias = "smp_mb__after_clear_bit")]
#[inline(always)]
pub fn smp_mb__after_atomic() {
    on_smp(Fence::Full, Arch::mb_after_atomic);
}

/// Upgrades a control dependency to acquire ordering. Call it after branching on the result of a
/// load, to order that load before every later access.
///
/// C: `smp_acquire__after_ctrl_dep()`.
#[inline(always)]
pub fn smp_acquire__after_ctrl_dep() {
    smp_rmb();
}

/// Upgrades the spinlock acquisition that directly precedes it to a full barrier.
///
/// C: `smp_mb__after_spinlock()`.
#[inline(always)]
pub fn smp_mb__after_spinlock() {
    on_smp(Fence::Full, Arch::mb_after_spinlock);
}

/// Like [`smp_mb`], but the CPU barrier remains on a kernel without SMP. Use it for memory that is
/// shared with a hypervisor.
///
/// C: `virt_mb()`.
#[inline(always)]
pub fn virt_mb() {
    Fence::Full.announce();
    Arch::virt_mb();
}

/// Like [`smp_rmb`], but the CPU barrier remains on a kernel without SMP. Use it for memory that is
/// shared with a hypervisor.
///
/// C: `virt_rmb()`.
#[inline(always)]
pub fn virt_rmb() {
    Fence::Loads.announce();
    Arch::virt_rmb();
}

/// Like [`smp_wmb`], but the CPU barrier remains on a kernel without SMP. Use it for memory that is
/// shared with a hypervisor.
///
/// C: `virt_wmb()`.
#[inline(always)]
pub fn virt_wmb() {
    Fence::Stores.announce();
    Arch::virt_wmb();
}

/// Like [`smp_mb__before_atomic`], but the CPU enforces the ordering even on a kernel without SMP.
///
/// C: `virt_mb__before_atomic()`.
#[inline(always)]
pub fn virt_mb__before_atomic() {
    // Without SMP an atomic operation has no lock prefix and no fences of its own, so this has to
    // be a full barrier.
    if cfg!(CONFIG_SMP) {
        smp_mb__before_atomic()
    } else {
        virt_mb()
    }
}

/// Like [`smp_mb__after_atomic`], but the CPU enforces the ordering even on a kernel without SMP.
///
/// C: `virt_mb__after_atomic()`.
#[inline(always)]
pub fn virt_mb__after_atomic() {
    // Without SMP an atomic operation has no lock prefix and no fences of its own, so this has to
    // be a full barrier.
    if cfg!(CONFIG_SMP) {
        smp_mb__after_atomic()
    } else {
        virt_mb()
    }
}

/// Orders every earlier access before every later one, for devices as well as CPUs. That includes
/// accesses to registers and to write-combining memory.
///
/// C: `mb()`.
#[inline(always)]
pub fn mb() {
    Fence::Full.announce();
    Arch::mb();
}

/// Like [`mb`], but it orders only earlier loads before later loads.
///
/// C: `rmb()`.
#[inline(always)]
pub fn rmb() {
    Fence::Loads.announce();
    Arch::rmb();
}

/// Like [`mb`], but it orders only earlier stores before later stores.
///
/// C: `wmb()`.
#[inline(always)]
pub fn wmb() {
    Fence::Stores.announce();
    Arch::wmb();
}

/// Orders every earlier access to coherent DMA memory before every later one, as a device sees
/// them. It does not order accesses to the device's registers.
///
/// C: `dma_mb()`.
#[inline(always)]
pub fn dma_mb() {
    Fence::Full.announce();
    Arch::dma_mb();
}

/// Like [`dma_mb`], but it orders only earlier loads before later loads. Use it after reading that
/// the device has handed a descriptor back, and before reading the rest of that descriptor.
///
/// C: `dma_rmb()`.
#[inline(always)]
pub fn dma_rmb() {
    Fence::Loads.announce();
    Arch::dma_rmb();
}

/// Like [`dma_mb`], but it orders only earlier stores before later stores. Use it after filling a
/// descriptor, and before the store that hands the descriptor to the device.
///
/// C: `dma_wmb()`.
#[inline(always)]
pub fn dma_wmb() {
    Fence::Stores.announce();
    Arch::dma_wmb();
}
