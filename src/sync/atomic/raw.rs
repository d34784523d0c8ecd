// SPDX-License-Identifier: GPL-2.0

//! Single atomic accesses through a raw pointer.

use super::{
    ordering::{AcquireOrRelaxed, Ordering, ReleaseOrRelaxed},
    Atomic, AtomicValue,
};

/// Reads `*ptr`. C: `READ_ONCE()` or `smp_load_acquire()`. Ordering: `Relaxed` or `Acquire`.
///
/// # Safety
///
/// `ptr` must meet the requirements of [`Atomic::from_ptr`] for the duration of the call.
#[doc(alias("READ_ONCE", "smp_load_acquire"))]
#[inline(always)]
pub unsafe fn atomic_load<T: AtomicValue, O: AcquireOrRelaxed>(ptr: *mut T, order: O) -> T {
    // SAFETY: The caller guarantees that during this call `ptr` is aligned, points to a valid and
    // writable `T`, and is free of data races. The reference does not outlive the call.
    unsafe { Atomic::from_ptr(ptr) }.load(order)
}

/// Writes `*ptr`. C: `WRITE_ONCE()` or `smp_store_release()`. Ordering: `Relaxed` or `Release`.
///
/// # Safety
///
/// `ptr` must meet the requirements of [`Atomic::from_ptr`] for the duration of the call.
#[doc(alias("WRITE_ONCE", "smp_store_release"))]
#[inline(always)]
pub unsafe fn atomic_store<T: AtomicValue, O: ReleaseOrRelaxed>(ptr: *mut T, value: T, order: O) {
    // SAFETY: The caller guarantees that during this call `ptr` is aligned, points to a valid and
    // writable `T`, and is free of data races. The reference does not outlive the call.
    unsafe { Atomic::from_ptr(ptr) }.store(value, order);
}

/// Performs [`Atomic::xchg`] on `*ptr`. C: `xchg()`. Ordering: any.
///
/// # Safety
///
/// `ptr` must meet the requirements of [`Atomic::from_ptr`] for the duration of the call.
#[doc(alias("xchg_acquire", "xchg_release", "xchg_relaxed"))]
#[inline(always)]
pub unsafe fn xchg<T: AtomicValue, O: Ordering>(ptr: *mut T, new: T, order: O) -> T {
    // SAFETY: The caller guarantees that during this call `ptr` is aligned, points to a valid and
    // writable `T`, and is free of data races. The reference does not outlive the call.
    unsafe { Atomic::from_ptr(ptr) }.xchg(new, order)
}

/// Performs [`Atomic::cmpxchg`] on `*ptr`.
///
/// C: `cmpxchg()`. Ordering: any on success, none on failure.
///
/// # Safety
///
/// `ptr` must meet the requirements of [`Atomic::from_ptr`] for the duration of the call.
#[doc(alias("cmpxchg_acquire", "cmpxchg_release", "cmpxchg_relaxed", "try_cmpxchg"))]
#[doc(alias("try_cmpxchg_acquire", "try_cmpxchg_release", "try_cmpxchg_relaxed"))]
#[inline(always)]
pub unsafe fn cmpxchg<T: AtomicValue, O: Ordering>(
    ptr: *mut T,
    old: T,
    new: T,
    order: O,
) -> Result<T, T> {
    // SAFETY: The caller guarantees that during this call `ptr` is aligned, points to a valid and
    // writable `T`, and is free of data races. The reference does not outlive the call.
    unsafe { Atomic::from_ptr(ptr) }.cmpxchg(old, new, order)
}
