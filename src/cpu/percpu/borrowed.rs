// SPDX-License-Identifier: GPL-2.0

//! Borrowed per-CPU variables.

use super::{Field, PerCpu, PerCpuData, Remote};
use crate::cpu::{
    guard::{OnCpu, Pinned},
    local::{LocalCell, Value},
    smp,
};
use core::{marker::PhantomData, ops::Deref};
use kernel::cpu::CpuId;

/// A borrowed per-CPU variable: a field or an element of another variable, or one that C owns.
///
/// It dereferences to a [`PerCpu`], so it has all of that type's methods. Those that it repeats
/// return references that borrow the whole variable and not this `PerCpuRef`. So the result of
/// `VAR.field(F).remote(cpu)` can be kept after the statement ends.
///
/// # Invariants
///
/// The variable is valid for `'a`.
pub struct PerCpuRef<'a, T>(PerCpu<T>, PhantomData<&'a PerCpu<T>>);

impl<T: PerCpuData> PerCpu<T> {
    #[inline(always)]
    pub(crate) fn borrow(&self) -> PerCpuRef<'_, T> {
        // SAFETY: It is the same variable, which the result borrows.
        unsafe { PerCpuRef::from_raw(self.as_ptr()) }
    }

    /// Only for the initialiser of a static. At run time the compiler could work out the address
    /// relative to the code, which on LoongArch cannot reach per-CPU memory. `as_ptr` prevents that.
    #[inline(always)]
    pub(crate) const fn borrow_in_static(&self) -> PerCpuRef<'_, T> {
        // INVARIANT: The variable is valid while `self` is borrowed.
        // SAFETY: It is the same variable, which the result borrows.
        PerCpuRef(unsafe { PerCpu::new(self.ptr) }, PhantomData)
    }
}

impl<'a, T: PerCpuData> PerCpuRef<'a, T> {
    /// Treats a C `T __percpu *` as a per-CPU variable.
    ///
    /// # Safety
    ///
    /// As long as the result or anything borrowed through it lives, `ptr` must be a per-CPU address
    /// with a valid `T` for each possible CPU, and other code must access those instances only in
    /// ways that [`PerCpu`] allows.
    #[inline(always)]
    pub unsafe fn from_raw(ptr: *mut T) -> Self {
        // INVARIANT: The caller guarantees that the variable is valid for `'a`.
        // SAFETY: The caller guarantees that `ptr` is a per-CPU address of valid instances, which
        // other code accesses only as a `PerCpu` would.
        Self(unsafe { PerCpu::new(ptr) }, PhantomData)
    }

    /// An older form of [`get_with`](Self::get_with), which released programs use.
    #[doc(hidden)]
    #[inline(always)]
    pub fn get<'g>(&self, here: &'g OnCpu) -> &'g T
    where
        'a: 'g,
    {
        self.get_with(here)
    }

    /// As [`PerCpu::get_with`].
    #[inline(always)]
    pub fn get_with<'g>(&self, guard: &'g impl Pinned) -> &'g T
    where
        'a: 'g,
    {
        // SAFETY: The instance is valid for `'a`, and the guard keeps the task on its CPU for `'g`.
        unsafe { &*core::ptr::from_ref(self.0.get_with(guard)) }
    }

    /// As [`PerCpu::remote`]: returns `None` if `cpu` is
    /// [not a possible one](crate::smp#cpus-that-are-not-possible).
    #[inline]
    pub fn remote(&self, cpu: CpuId) -> Option<&'a T>
    where
        T: Remote,
    {
        // SAFETY: The instance is valid for `'a`, and `T` is `Sync`.
        Some(unsafe { &*core::ptr::from_ref(self.0.remote(cpu)?) })
    }

    /// As [`PerCpu::raw_cpu_ptr`].
    #[inline(always)]
    pub fn raw_cpu_ptr(&self) -> &'a T
    where
        T: Remote,
    {
        // SAFETY: The instance is valid for `'a`, and `T` is `Sync`.
        unsafe { &*core::ptr::from_ref(self.0.raw_cpu_ptr()) }
    }

    /// As [`PerCpu::iter_remote`].
    #[inline]
    pub fn iter_remote(&self) -> impl Iterator<Item = (CpuId, &'a T)> + use<'a, T>
    where
        T: Remote,
    {
        let this = self.copy();
        // SAFETY: The CPU is possible, so its instance is valid for `'a`; and `T` is `Sync`.
        smp::possible_cpus().map(move |cpu| (cpu, unsafe { &*this.instance(cpu) }))
    }

    /// As [`PerCpu::field`].
    #[inline(always)]
    pub fn field<F: PerCpuData>(&self, field: Field<T, F>) -> PerCpuRef<'a, F> {
        // SAFETY: A part of the variable is valid for as long as the whole is.
        unsafe { PerCpuRef::from_raw(self.0.field(field).ptr) }
    }

    fn copy(&self) -> Self {
        // SAFETY: The copy refers to the same variable, which is valid for `'a`.
        unsafe { Self::from_raw(self.as_ptr()) }
    }
}

impl<'a, T: PerCpuData, const N: usize> PerCpuRef<'a, [T; N]> {
    /// As [`PerCpu::at`].
    #[inline(always)]
    pub fn at(&self, index: usize) -> Option<PerCpuRef<'a, T>> {
        // SAFETY: A part of the variable is valid for as long as the whole is.
        self.0
            .at(index)
            .map(|element| unsafe { PerCpuRef::from_raw(element.ptr) })
    }
}

impl<'a, T: Value> PerCpuRef<'a, LocalCell<T>> {
    /// As [`PerCpu::iter`].
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (CpuId, T)> + use<'a, T> {
        let this = self.copy();
        // SAFETY: The CPU is possible.
        smp::possible_cpus().map(move |cpu| (cpu, unsafe { this.read_possible(cpu) }))
    }
}

impl<T> Deref for PerCpuRef<'_, T> {
    type Target = PerCpu<T>;

    #[inline(always)]
    fn deref(&self) -> &PerCpu<T> {
        &self.0
    }
}
