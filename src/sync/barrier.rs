// SPDX-License-Identifier: GPL-2.0

//! Memory barriers between CPUs, as in `Documentation/memory-barriers.txt`.
//!
//! On a kernel without SMP all but the `virt_` ones only restrain the compiler.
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
    on_smp(Fence::Full, Arch::mb);
}

/// Orders earlier loads before later loads. C: `smp_rmb()`.
#[inline(always)]
pub fn smp_rmb() {
    on_smp(Fence::Loads, Arch::rmb);
}

/// Orders earlier stores before later stores. C: `smp_wmb()`.
#[inline(always)]
pub fn smp_wmb() {
    on_smp(Fence::Stores, Arch::wmb);
}

/// Orders every earlier access before the atomic read-modify-write that directly follows, and
/// before everything after that. C: `smp_mb__before_atomic()`.
///
/// It does nothing for a load, a store, a conditional operation that fails, or an operation on a
/// [`Local`](crate::local::Local).
#[doc(alias("smp_mb__before_atomic_inc", "smp_mb__before_atomic_dec"))]
#[doc(alias = "smp_mb__before_clear_bit")]
#[inline(always)]
pub fn smp_mb__before_atomic() {
    on_smp(Fence::Full, Arch::mb_before_atomic);
}

/// Orders the atomic read-modify-write that directly precedes it, and everything before that,
/// before every later access. C: `smp_mb__after_atomic()`.
///
/// The limits of [`smp_mb__before_atomic`] apply.
#[doc(alias("smp_mb__after_atomic_inc", "smp_mb__after_atomic_dec"))]
#[doc(alias = "smp_mb__after_clear_bit")]
#[inline(always)]
pub fn smp_mb__after_atomic() {
    on_smp(Fence::Full, Arch::mb_after_atomic);
}

/// Makes an acquire of the load on which the branch that leads here depends.
///
/// C: `smp_acquire__after_ctrl_dep()`.
#[inline(always)]
pub fn smp_acquire__after_ctrl_dep() {
    smp_rmb();
}

/// Makes a full barrier of the taking of a spinlock that directly precedes it.
///
/// C: `smp_mb__after_spinlock()`.
#[inline(always)]
pub fn smp_mb__after_spinlock() {
    on_smp(Fence::Full, Arch::mb_after_spinlock);
}

/// As [`smp_mb`], but also on a kernel without SMP, for memory that a hypervisor shares.
///
/// C: `virt_mb()`.
#[inline(always)]
pub fn virt_mb() {
    Fence::Full.announce();
    Arch::mb();
}

/// As [`smp_rmb`], but also on a kernel without SMP, for memory that a hypervisor shares.
///
/// C: `virt_rmb()`.
#[inline(always)]
pub fn virt_rmb() {
    Fence::Loads.announce();
    Arch::rmb();
}

/// As [`smp_wmb`], but also on a kernel without SMP, for memory that a hypervisor shares.
///
/// C: `virt_wmb()`.
#[inline(always)]
pub fn virt_wmb() {
    Fence::Stores.announce();
    Arch::wmb();
}

/// As [`smp_mb__before_atomic`], but also on a kernel without SMP.
///
/// C: `virt_mb__before_atomic()`.
#[inline(always)]
pub fn virt_mb__before_atomic() {
    // Without SMP an operation has neither a lock prefix nor fences of its own.
    if cfg!(CONFIG_SMP) {
        smp_mb__before_atomic()
    } else {
        virt_mb()
    }
}

/// As [`smp_mb__after_atomic`], but also on a kernel without SMP.
///
/// C: `virt_mb__after_atomic()`.
#[inline(always)]
pub fn virt_mb__after_atomic() {
    // Without SMP an operation has neither a lock prefix nor fences of its own.
    if cfg!(CONFIG_SMP) {
        smp_mb__after_atomic()
    } else {
        virt_mb()
    }
}
