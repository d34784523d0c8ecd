// SPDX-License-Identifier: GPL-2.0

//! The preemption count and the running CPU's data.

use super::{Arch, Int, OneCpu, Op, Slot};
use crate::ffi;
use core::marker::PhantomData;

/// Whether C's `preempt_disable()` changes the count inline. Debug kernels hook every change.
const INLINE_PREEMPT: bool = !cfg!(any(CONFIG_DEBUG_PREEMPT, CONFIG_TRACE_PREEMPT_TOGGLE));

/// The preemption count. Every method is a compiler barrier.
pub(crate) trait Preempt {
    /// Raises the count. Only called on kernels that have one.
    #[inline(always)]
    fn count_inc() {
        // SAFETY: Disabling preemption is allowed in any context.
        unsafe { ffi::katomic_preempt_disable() };
    }

    /// Lowers the count, and reschedules if that is due. Only called on kernels that have one.
    ///
    /// # Safety
    ///
    /// It must undo one `count_inc` of the current context.
    #[inline(always)]
    unsafe fn count_dec() {
        // SAFETY: The caller raised the count.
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
    /// It must undo one `preempt_disable` of the current context.
    #[inline(always)]
    unsafe fn preempt_enable() {
        if !cfg!(CONFIG_PREEMPT_COUNT) {
            super::compiler_barrier();
        } else if INLINE_PREEMPT {
            // SAFETY: The caller's `preempt_disable` called `count_inc`.
            unsafe { Self::count_dec() };
        } else {
            // SAFETY: The caller's `preempt_disable` called C's.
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
/// Adding any possible CPU's offset gives a valid `&'a Slot<T>` that only this CPU writes.
#[derive(Clone, Copy)]
#[allow(unreachable_pub)] // As `CpuInt`.
pub struct CpuAddr<'a, T>(pub(super) usize, PhantomData<&'a Slot<T>>);

impl<'a, T> CpuAddr<'a, T> {
    /// # Safety
    ///
    /// `addr` must satisfy the type's invariants.
    #[inline(always)]
    pub(crate) unsafe fn new(addr: usize) -> Self {
        Self(addr, PhantomData)
    }

    /// Returns the instance of the CPU that is running now. Only a task that stays there may write.
    #[inline(always)]
    pub(super) fn slot(self) -> &'a Slot<T> {
        // SAFETY: The running CPU is a possible one, so this is valid by the type's invariants.
        unsafe { &*(Arch::relocate(self.0) as *const Slot<T>) }
    }
}

/// The way to the running CPU's data.
pub(crate) trait ThisCpu: Preempt {
    /// Adds the running CPU's offset to a per-CPU address.
    fn relocate(addr: usize) -> usize;

    /// Reads the per-CPU address that a handle holds.
    #[inline(always)]
    fn address<T>(handle: &*mut T) -> usize {
        handle.expose_provenance()
    }

    /// Calls `f` while the task cannot leave its CPU.
    #[inline(always)]
    fn pinned<R>(f: impl FnOnce() -> R) -> R {
        Self::preempt_disable();
        let result = f();
        // SAFETY: It undoes the call above.
        unsafe { Self::preempt_enable() };
        result
    }
}

/// The `this_cpu` operations. Each acts on one CPU's instance even if the task migrates.
///
/// Those whose names start with `raw` need the caller to stay on its CPU, and `raw_modify` needs
/// interrupts to be disabled.
#[allow(unreachable_pub)] // A sealed trait's bound names it, which Rust 1.85 overlooks.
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

    /// Stores `next` of the value unless that is `None`, and returns the old value.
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
        // SAFETY: By the requirement above.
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
        Self(PhantomData)
    }
}

impl Drop for NoPreempt {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: By the type's invariants; it is not `Send`, so the context is the same.
        unsafe { Arch::preempt_enable() };
    }
}
