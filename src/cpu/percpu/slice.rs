// SPDX-License-Identifier: GPL-2.0

//! Per-CPU arrays whose length is known only at run time.

use super::{PerCpu, PerCpuData, PerCpuRef, Remote};
use crate::cpu::guard::{OnCpu, Pinned};
use core::{ptr, slice};
use kernel::cpu::CpuId;

impl<T: PerCpuData, const N: usize> PerCpu<[T; N]> {
    /// The result must not outlive `self`.
    #[inline(always)]
    pub(super) fn as_slice(&self) -> PerCpu<[T]> {
        // SAFETY: It is the same variable, and each caller uses it only while it borrows `self`.
        unsafe { PerCpu::new(ptr::slice_from_raw_parts_mut(self.as_ptr().cast(), N)) }
    }
}

/// A variable that [`zeroed_slice`](super::DynPerCpu::zeroed_slice) has allocated.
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

    /// Narrows the variable to one element, or returns `None` if `index` is out of range.
    #[inline(always)]
    pub fn at(&self, index: usize) -> Option<PerCpuRef<'_, T>> {
        // SAFETY: The element is in each instance, and lives as long as the whole does.
        (index < self.len())
            .then(|| unsafe { PerCpuRef::from_raw(self.as_ptr().wrapping_add(index)) })
    }

    /// Returns the variable as one of empty arrays, which start where the instances do.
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
        // SAFETY: Each instance has that many valid elements.
        unsafe { slice::from_raw_parts(start.cast(), self.len()) }
    }

    /// An older form of [`get_with`](Self::get_with), which released programs use.
    #[doc(hidden)]
    #[inline(always)]
    pub fn get<'a>(&'a self, here: &'a OnCpu) -> &'a [T] {
        self.get_with(here)
    }

    /// Returns the running CPU's instance, for as long as the guard is borrowed. C: `this_cpu_ptr()`.
    #[inline(always)]
    pub fn get_with<'a>(&'a self, _: &'a impl Pinned) -> &'a [T] {
        // SAFETY: It is the running CPU's instance, and the proof keeps this context there for `'a`.
        unsafe { self.elements(self.start().this_instance()) }
    }

    /// Returns the instance of any CPU, or `None` if `cpu` is not a possible one. C: `per_cpu_ptr()`.
    #[inline]
    pub fn remote(&self, cpu: CpuId) -> Option<&[T]>
    where
        T: Remote,
    {
        // SAFETY: The CPU is possible, so it has an instance; and `T` is `Sync`.
        crate::cpu::smp::is_possible(cpu)
            .then(|| unsafe { self.elements(self.start().instance(cpu)) })
    }
}
