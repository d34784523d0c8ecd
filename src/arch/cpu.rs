// SPDX-License-Identifier: GPL-2.0

//! The preemption count and the running CPU's data.

use super::{Int, Long, OneCpu, Op, Slot, Word};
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
    #[cfg(CONFIG_SMP)]
    // SAFETY: The array has an entry for each possible CPU, and does not change after boot.
    return unsafe {
        *(&raw const kernel::bindings::__per_cpu_offset)
            .cast::<usize>()
            .add(cpu)
    };
    // The only CPU is number 0, and its instance is the variable itself.
    #[cfg(not(CONFIG_SMP))]
    return cpu;
}

/// The address of a per-CPU `long`.
///
/// # Invariants
///
/// Adding any possible CPU's offset gives a valid `&'a Slot<Long>` that only this CPU writes.
#[derive(Clone, Copy)]
pub(crate) struct CpuAddr<'a>(pub(super) usize, PhantomData<&'a Slot<Long>>);

impl CpuAddr<'_> {
    /// # Safety
    ///
    /// `addr` must satisfy the type's invariants.
    #[inline(always)]
    pub(crate) unsafe fn new(addr: usize) -> Self {
        Self(addr, PhantomData)
    }
}

/// The `this_cpu` operations. Each acts on one CPU's instance even if the task migrates.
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

    /// Calls `f` on the running CPU's instance while the task cannot leave that CPU.
    #[inline(always)]
    fn with_slot<R>(addr: CpuAddr<'_>, f: impl FnOnce(&Slot<Long>) -> R) -> R {
        Self::pinned(|| {
            // SAFETY: The running CPU is a possible one, so this is valid by `addr`'s invariants.
            f(unsafe { &*(Self::relocate(addr.0) as *const Slot<Long>) })
        })
    }

    #[inline(always)]
    fn read(addr: CpuAddr<'_>) -> Long {
        Self::with_slot(addr, Long::load::<OneCpu>)
    }

    #[inline(always)]
    fn write(addr: CpuAddr<'_>, new: Long) {
        Self::with_slot(addr, |slot| Long::store::<OneCpu>(slot, new));
    }

    #[inline(always)]
    fn modify(addr: CpuAddr<'_>, op: Op<Long>) {
        Self::with_slot(addr, |slot| Long::modify::<OneCpu>(slot, op));
    }

    /// Applies `op` to an element of the per-CPU array that starts at `first`.
    ///
    /// # Safety
    ///
    /// That element's address must be a valid `CpuAddr`.
    #[inline(always)]
    unsafe fn modify_element(first: usize, index: usize, op: Op<Long>) {
        let addr = first.wrapping_add(index.wrapping_mul(size_of::<Long>()));
        // SAFETY: By the requirement above.
        Self::modify(unsafe { CpuAddr::new(addr) }, op);
    }

    #[inline(always)]
    fn add_const<const V: i32>(addr: CpuAddr<'_>) {
        Self::modify(addr, Op::Add(V as Long));
    }

    #[inline(always)]
    fn add_return(addr: CpuAddr<'_>, v: Long) -> Long {
        Self::with_slot(addr, |slot| Long::fetch::<OneCpu>(slot, Op::Add(v)).1)
    }

    #[inline(always)]
    fn xchg(addr: CpuAddr<'_>, new: Long) -> Long {
        Self::with_slot(addr, |slot| {
            Long::xchg::<OneCpu>(slot.for_update::<OneCpu>(), new)
        })
    }

    #[inline(always)]
    fn cmpxchg(addr: CpuAddr<'_>, old: Long, new: Long) -> Long {
        Self::with_slot(addr, |slot| {
            Long::cmpxchg::<OneCpu>(slot.for_update::<OneCpu>(), old, new)
        })
    }
}
