// SPDX-License-Identifier: GPL-2.0

//! Per-CPU arrays whose length is known only at run time.

use super::{PerCpu, PerCpuData, PerCpuRef, Remote};
use crate::cpu::{
    guard::{OnCpu, Pinned},
    smp,
};
use core::{ptr, slice};
use kernel::cpu::CpuId;

impl<T: PerCpuData, const N: usize> PerCpu<[T; N]> {
    /// Calls `f` with the same variable as a slice.
    #[inline(always)]
    pub(super) fn with_slice<R>(&self, f: impl FnOnce(&PerCpu<[T]>) -> R) -> R {
        let slice = ptr::slice_from_raw_parts_mut(self.as_ptr().cast(), N);
        // SAFETY: It is the same variable, and `f` can use it only while `self` is borrowed.
        f(&unsafe { PerCpu::new(slice) })
    }
}

/// The methods of a variable from [`zeroed_slice`](super::DynPerCpu::zeroed_slice).
#[allow(clippy::len_without_is_empty)]
impl<T: PerCpuData> PerCpu<[T]> {
    /// Returns the number of elements in each instance.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.ptr.len()
    }

    /// Returns the variable as C's `T __percpu *`, which is not the address of any instance.
    #[inline(always)]
    pub fn as_ptr(&self) -> *mut T {
        self.ptr.cast()
    }

    /// Returns one element as a per-CPU variable of its own, or `None` if `index` is out of range.
    #[inline(always)]
    pub fn at(&self, index: usize) -> Option<PerCpuRef<'_, T>> {
        // SAFETY: `index` is below the length, so each instance has a `T` there. The result borrows
        // `self`, so it cannot outlive the instances.
        (index < self.len())
            .then(|| unsafe { PerCpuRef::from_raw(self.as_ptr().wrapping_add(index)) })
    }

    /// Returns a variable of empty arrays at the same per-CPU address. Its type is `Sized`, so it
    /// has the methods that compute where an instance starts.
    #[inline(always)]
    pub(super) fn start(&self) -> PerCpuRef<'_, [T; 0]> {
        // SAFETY: An empty array is valid wherever an instance starts.
        unsafe { PerCpuRef::from_raw(self.ptr.cast()) }
    }

    /// # Safety
    ///
    /// `start` must be the start of an instance that the caller may use for `'a`.
    #[inline(always)]
    unsafe fn elements<'a>(&self, start: *const [T; 0]) -> &'a [T] {
        // SAFETY: Each instance has `self.len()` valid elements, and the caller may use this one
        // for `'a`.
        unsafe { slice::from_raw_parts(start.cast(), self.len()) }
    }

    /// An older form of [`get_with`](Self::get_with), which released programs use.
    #[doc(hidden)]
    #[inline(always)]
    pub fn get<'a>(&'a self, here: &'a OnCpu) -> &'a [T] {
        self.get_with(here)
    }

    /// Returns the running CPU's instance, for as long as the guard is borrowed.
    /// C: `this_cpu_ptr()`.
    #[inline(always)]
    pub fn get_with<'a>(&'a self, _: &'a impl Pinned) -> &'a [T] {
        // SAFETY: This is the running CPU's instance, and the guard keeps this context on that CPU
        // for `'a`.
        unsafe { self.elements(self.start().this_instance()) }
    }

    /// Returns the instance of any CPU, or `None` if `cpu` is [not a possible
    /// one](crate::smp#cpus-that-are-not-possible). C: `per_cpu_ptr()`.
    #[inline]
    pub fn remote(&self, cpu: CpuId) -> Option<&[T]>
    where
        T: Remote,
    {
        // SAFETY: The CPU is possible, so it has an instance; and `T` is `Sync`.
        smp::is_possible(cpu).then(|| unsafe { self.elements(self.start().instance(cpu)) })
    }

    /// Returns the running CPU's instance without a guard. The task may migrate at any time and go
    /// on using that instance, so `T` must be `Sync`. C: `raw_cpu_ptr()`.
    #[inline(always)]
    pub fn raw_cpu_ptr(&self) -> &[T]
    where
        T: Remote,
    {
        // SAFETY: The running CPU is a possible one, so it has an instance; and `T` is `Sync`.
        unsafe { self.elements(self.start().this_instance()) }
    }

    /// Returns each possible CPU with its instance. C: `for_each_possible_cpu()`.
    #[inline]
    pub fn iter_remote(&self) -> impl Iterator<Item = (CpuId, &[T])>
    where
        T: Remote,
    {
        // SAFETY: The CPU is possible, so it has an instance; and `T` is `Sync`.
        smp::possible_cpus().map(|cpu| (cpu, unsafe { self.elements(self.start().instance(cpu)) }))
    }
}
