// SPDX-License-Identifier: GPL-2.0

//! The preemption count and the running CPU's data.

use super::{Arch, Int, OneCpu, Op, Slot};
use crate::ffi;
use core::marker::PhantomData;

/// Whether C's `preempt_disable()` changes the count inline. Kernels that debug or trace preemption
/// call `preempt_count_add()` and `preempt_count_sub()` instead, so there we call C.
const INLINE_PREEMPT: bool = !cfg!(any(CONFIG_DEBUG_PREEMPT, CONFIG_TRACE_PREEMPT_TOGGLE));

/// The preemption count. Every method is a compiler barrier.
pub(crate) trait Preempt {
    /// Raises the count. It is called only with `CONFIG_PREEMPT_COUNT`.
    #[inline(always)]
    fn count_inc() {
        // SAFETY: Disabling preemption is allowed in any context.
        unsafe { ffi::katomic_preempt_disable() };
    }

    /// Lowers the count, and reschedules if that is due. It is called only with
    /// `CONFIG_PREEMPT_COUNT`.
    ///
    /// # Safety
    ///
    /// The call must undo one `count_inc` of the current context.
    #[inline(always)]
    unsafe fn count_dec() {
        // SAFETY: The caller is undoing a `count_inc`, which called `katomic_preempt_disable`.
        unsafe { ffi::katomic_preempt_enable() };
    }

    #[inline(always)]
    fn preempt_disable() {
        if !cfg!(CONFIG_PREEMPT_COUNT) {
            super::compiler_barrier();
        } else if INLINE_PREEMPT {
            Self::count_inc();
        } else {
            // SAFETY: Disabling preemption is allowed in any context.
            unsafe { ffi::katomic_preempt_disable() };
        }
    }

    /// # Safety
    ///
    /// The call must undo one `preempt_disable` of the current context.
    #[inline(always)]
    unsafe fn preempt_enable() {
        if !cfg!(CONFIG_PREEMPT_COUNT) {
            super::compiler_barrier();
        } else if INLINE_PREEMPT {
            // SAFETY: The caller's `preempt_disable` called `count_inc`.
            unsafe { Self::count_dec() };
        } else {
            // SAFETY: The caller's `preempt_disable` called `katomic_preempt_disable`.
            unsafe { ffi::katomic_preempt_enable() };
        }
    }
}

/// Returns what to add to a per-CPU address to reach the instance of `cpu`.
///
/// # Safety
///
/// `cpu` must be a possible CPU.
#[inline(always)]
pub(crate) unsafe fn cpu_offset(cpu: usize) -> usize {
    /// Compiles only if the entries have the type that the caller reads.
    #[cfg(CONFIG_SMP)]
    #[inline(always)]
    fn first_entry<const N: usize>(array: *const [usize; N]) -> *const usize {
        array.cast()
    }

    #[cfg(CONFIG_SMP)]
    // SAFETY: The caller guarantees that `cpu` is a possible CPU. The array has an entry for each
    // of those, and does not change after boot.
    return unsafe { *first_entry(&raw const kernel::bindings::__per_cpu_offset).add(cpu) };
    // The only CPU is number 0, and its instance is the variable itself.
    #[cfg(not(CONFIG_SMP))]
    return cpu;
}

/// The address of a per-CPU word.
///
/// # Invariants
///
/// Adding the offset of any possible CPU gives a valid `&'a Slot<T>` that only that CPU writes.
/// Another CPU may make an atomic update only if it can bear to lose it to one of these operations.
#[derive(Clone, Copy)]
#[allow(unreachable_pub)] // It appears in the methods of `CpuInt`, which must be `pub`.
pub struct CpuAddr<'a, T>(pub(super) usize, PhantomData<&'a Slot<T>>);

impl<'a, T> CpuAddr<'a, T> {
    /// # Safety
    ///
    /// Adding the offset of any possible CPU to `addr` must give a valid `&'a Slot<T>` that only
    /// that CPU writes, with the exception that the invariants make.
    #[inline(always)]
    pub(crate) unsafe fn new(addr: usize) -> Self {
        // INVARIANT: The caller guarantees it of `addr`.
        Self(addr, PhantomData)
    }

    /// Returns the running CPU's instance. The caller may write to it only while it cannot migrate.
    #[inline(always)]
    pub(super) fn slot(self) -> &'a Slot<T> {
        // SAFETY: The running CPU is a possible one, and `new` requires the instance of every
        // possible CPU to be a valid `Slot` for `'a`.
        unsafe { &*(Arch::relocate(self.0) as *const Slot<T>) }
    }
}

/// Finds the running CPU's instance of a per-CPU variable, and keeps the task on that CPU.
pub(crate) trait ThisCpu: Preempt {
    /// Adds the running CPU's offset to a per-CPU address.
    fn relocate(addr: usize) -> usize;

    /// Returns the per-CPU address that a `PerCpu` stores in `handle`.
    #[inline(always)]
    fn address<T>(handle: &*mut T) -> usize {
        handle.expose_provenance()
    }

    /// Calls `f` while the task cannot leave its CPU.
    #[inline(always)]
    fn pinned<R>(f: impl FnOnce() -> R) -> R {
        Self::preempt_disable();
        let result = f();
        // SAFETY: This undoes the `preempt_disable` above, in the same context.
        unsafe { Self::preempt_enable() };
        result
    }
}

/// The `this_cpu` operations. Each acts on one CPU's instance even if the task migrates.
///
/// The methods whose names start with `raw` need the caller to stay on its CPU. `raw_modify` and
/// `raw_replace` can be a separate load and store, so they also need interrupts to be disabled.
#[allow(unreachable_pub)] // Rust 1.85 misses that a public sealed trait has it as a bound.
pub trait CpuInt: Int {
    #[inline(always)]
    fn raw_read(addr: CpuAddr<'_, Self>) -> Self {
        Self::load_plain(addr.slot())
    }

    #[inline(always)]
    fn raw_write(addr: CpuAddr<'_, Self>, new: Self) {
        Self::store::<OneCpu>(addr.slot(), new);
    }

    #[inline(always)]
    fn raw_modify(addr: CpuAddr<'_, Self>, op: Op<Self>) {
        Self::raw_replace(addr, |old| Some(op.apply(old)));
    }

    /// Stores `next(old)` unless that is `None`, and returns the old value.
    #[inline(always)]
    fn raw_replace(addr: CpuAddr<'_, Self>, next: impl FnOnce(Self) -> Option<Self>) -> Self {
        let slot = addr.slot();
        let old = Self::load_plain(slot);
        if let Some(new) = next(old) {
            Self::store::<OneCpu>(slot, new);
        }
        old
    }

    #[inline(always)]
    fn cpu_read(addr: CpuAddr<'_, Self>) -> Self {
        Arch::pinned(|| Self::load::<OneCpu>(addr.slot()))
    }

    #[inline(always)]
    fn cpu_write(addr: CpuAddr<'_, Self>, new: Self) {
        Arch::pinned(|| Self::raw_write(addr, new));
    }

    #[inline(always)]
    fn cpu_modify(addr: CpuAddr<'_, Self>, op: Op<Self>) {
        Arch::pinned(|| Self::modify::<OneCpu>(addr.slot(), op));
    }

    /// Applies `op` to an element of the per-CPU array that starts at `first`.
    ///
    /// # Safety
    ///
    /// That element's address must be a valid `CpuAddr`.
    #[inline(always)]
    unsafe fn cpu_modify_element(first: usize, index: usize, op: Op<Self>) {
        let addr = first.wrapping_add(index.wrapping_mul(size_of::<Self>()));
        // SAFETY: The caller guarantees that the element's address is a valid `CpuAddr`.
        Self::cpu_modify(unsafe { CpuAddr::new(addr) }, op);
    }

    #[inline(always)]
    fn cpu_add_const<const V: i32>(addr: CpuAddr<'_, Self>) {
        Self::cpu_modify(addr, Op::Add(Self::wrap(V)));
    }

    #[inline(always)]
    fn cpu_add_return(addr: CpuAddr<'_, Self>, v: Self) -> Self {
        Arch::pinned(|| Self::fetch::<OneCpu>(addr.slot(), Op::Add(v)).1)
    }

    #[inline(always)]
    fn cpu_xchg(addr: CpuAddr<'_, Self>, new: Self) -> Self {
        Arch::pinned(|| Self::xchg::<OneCpu>(addr.slot().for_update::<OneCpu>(), new))
    }

    #[inline(always)]
    fn cpu_cmpxchg(addr: CpuAddr<'_, Self>, old: Self, new: Self) -> Self {
        Arch::pinned(|| Self::cmpxchg::<OneCpu>(addr.slot().for_update::<OneCpu>(), old, new))
    }
}

/// Keeps preemption disabled until it is dropped.
///
/// # Invariants
///
/// The current context has disabled preemption once for this value.
pub(crate) struct NoPreempt(PhantomData<*mut ()>);

impl NoPreempt {
    #[inline(always)]
    pub(crate) fn new() -> Self {
        Arch::preempt_disable();
        // INVARIANT: Preemption has just been disabled.
        Self(PhantomData)
    }
}

impl Drop for NoPreempt {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: `new` disabled preemption once for this value. The type is not `Send`, so that
        // happened in the current context.
        unsafe { Arch::preempt_enable() };
    }
}
