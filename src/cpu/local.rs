// SPDX-License-Identifier: GPL-2.0

//! `local_t`: a counter that is atomic against everything that runs on its own CPU.

use crate::arch::{Int, Long, OneCpu, Op, Slot, Word};
use core::fmt;

/// A signed `long` that one CPU modifies, from task, softirq, hardirq and NMI context alike.
///
/// No operation locks the bus, disables interrupts or orders anything between CPUs; to publish
/// data, add [`smp_wmb`](crate::barrier::smp_wmb). Every read-modify-write is a compiler barrier,
/// and arithmetic wraps.
///
/// `Local` is not [`Sync`], so a `&Local` never leaves the context that got it. A
/// [per-CPU variable](crate::percpu) gives one out only for the running CPU, and only for as long
/// as the task cannot migrate.
///
/// # Examples
///
/// ```
/// use katomic::{define_per_cpu, local::Local, preempt};
///
/// define_per_cpu!(static DEPTH: Local = Local::new(0));
///
/// let guard = preempt::disable();
/// let depth = DEPTH.get(&guard);
/// assert_eq!(depth.inc_return(), 1);
/// assert!(depth.dec_and_test());
/// ```
#[doc(alias = "local_t")]
#[repr(transparent)]
pub struct Local(Slot<Long>);

// SAFETY: All zeros is the number 0.
unsafe impl pin_init::Zeroable for Local {}

/// Turns what a compare-and-swap found into its result.
#[inline(always)]
pub(crate) fn outcome(old: isize, found: Long) -> Result<isize, isize> {
    let found = found as isize;
    if found == old {
        Ok(found)
    } else {
        Err(found)
    }
}

impl Local {
    /// Creates a counter, as C's `LOCAL_INIT()` does.
    #[doc(alias = "LOCAL_INIT")]
    #[inline(always)]
    pub const fn new(v: isize) -> Self {
        Self(Slot::new(v as Long))
    }

    /// Views a C `local_t`.
    ///
    /// # Safety
    ///
    /// For all of `'a`, `ptr` must be aligned and valid for reads and writes, the caller must stay
    /// on one CPU, and no other CPU may write the value.
    #[inline(always)]
    pub unsafe fn from_ptr<'a>(ptr: *mut isize) -> &'a Self {
        // SAFETY: The layouts are equal, and the caller vouches for the rest.
        unsafe { &*ptr.cast() }
    }

    /// Returns the value.
    ///
    /// C: `local_read()`. Ordering: none.
    #[doc(alias = "local_read")]
    #[inline(always)]
    pub fn read(&self) -> isize {
        Long::load::<OneCpu>(self.0.for_load()) as isize
    }

    /// Sets the value.
    ///
    /// C: `local_set()`. Ordering: none.
    #[doc(alias = "local_set")]
    #[inline(always)]
    pub fn set(&self, v: isize) {
        Long::store::<OneCpu>(self.0.for_store::<OneCpu>(), v as Long);
    }

    /// Adds one.
    ///
    /// C: `local_inc()`. Ordering: none.
    #[doc(alias = "local_inc")]
    #[inline(always)]
    pub fn inc(&self) {
        Long::modify::<OneCpu>(self.0.for_local_update(), Op::Inc);
    }

    /// Adds one and returns the new value.
    ///
    /// C: `local_inc_return()`. Ordering: none.
    #[doc(alias = "local_inc_return")]
    #[inline(always)]
    pub fn inc_return(&self) -> isize {
        Long::fetch::<OneCpu>(self.0.for_local_update(), Op::Inc).1 as isize
    }

    /// Adds one and returns whether the result is zero.
    ///
    /// C: `local_inc_and_test()`. Ordering: none.
    #[doc(alias = "local_inc_and_test")]
    #[inline(always)]
    pub fn inc_and_test(&self) -> bool {
        Long::modify_is_zero::<OneCpu>(self.0.for_local_update(), Op::Inc)
    }

    /// Subtracts one.
    ///
    /// C: `local_dec()`. Ordering: none.
    #[doc(alias = "local_dec")]
    #[inline(always)]
    pub fn dec(&self) {
        Long::modify::<OneCpu>(self.0.for_local_update(), Op::Dec);
    }

    /// Subtracts one and returns the new value.
    ///
    /// C: `local_dec_return()`. Ordering: none.
    #[doc(alias = "local_dec_return")]
    #[inline(always)]
    pub fn dec_return(&self) -> isize {
        Long::fetch::<OneCpu>(self.0.for_local_update(), Op::Dec).1 as isize
    }

    /// Subtracts one and returns whether the result is zero.
    ///
    /// C: `local_dec_and_test()`. Ordering: none.
    #[doc(alias = "local_dec_and_test")]
    #[inline(always)]
    pub fn dec_and_test(&self) -> bool {
        Long::modify_is_zero::<OneCpu>(self.0.for_local_update(), Op::Dec)
    }

    /// Adds `v`.
    ///
    /// C: `local_add()`. Ordering: none.
    #[doc(alias = "local_add")]
    #[inline(always)]
    pub fn add(&self, v: isize) {
        Long::modify::<OneCpu>(self.0.for_local_update(), Op::Add(v as Long));
    }

    /// Adds the constant `V`, which may be negative.
    ///
    /// On x86-64 `V` becomes an immediate, which [`add`](Self::add) cannot arrange. That saves a
    /// register, and lets some CPUs run a series of additions to one counter much faster.
    ///
    /// C: `local_add()` or `local_sub()` with a constant. Ordering: none.
    #[inline(always)]
    pub fn add_const<const V: i32>(&self) {
        Long::add_const::<V>(self.0.for_local_update());
    }

    /// Adds `v` and returns the new value.
    ///
    /// C: `local_add_return()`. Ordering: none.
    #[doc(alias = "local_add_return")]
    #[inline(always)]
    pub fn add_return(&self, v: isize) -> isize {
        Long::fetch::<OneCpu>(self.0.for_local_update(), Op::Add(v as Long)).1 as isize
    }

    /// Adds `v` and returns whether the result is negative.
    ///
    /// C: `local_add_negative()`. Ordering: none.
    #[doc(alias = "local_add_negative")]
    #[inline(always)]
    pub fn add_negative(&self, v: isize) -> bool {
        Long::modify_is_negative::<OneCpu>(self.0.for_local_update(), Op::Add(v as Long))
    }

    /// Subtracts `v`.
    ///
    /// C: `local_sub()`. Ordering: none.
    #[doc(alias = "local_sub")]
    #[inline(always)]
    pub fn sub(&self, v: isize) {
        Long::modify::<OneCpu>(self.0.for_local_update(), Op::Sub(v as Long));
    }

    /// Subtracts `v` and returns the new value.
    ///
    /// C: `local_sub_return()`. Ordering: none.
    #[doc(alias = "local_sub_return")]
    #[inline(always)]
    pub fn sub_return(&self, v: isize) -> isize {
        Long::fetch::<OneCpu>(self.0.for_local_update(), Op::Sub(v as Long)).1 as isize
    }

    /// Subtracts `v` and returns whether the result is zero.
    ///
    /// C: `local_sub_and_test()`. Ordering: none.
    #[doc(alias = "local_sub_and_test")]
    #[inline(always)]
    pub fn sub_and_test(&self, v: isize) -> bool {
        Long::modify_is_zero::<OneCpu>(self.0.for_local_update(), Op::Sub(v as Long))
    }

    /// Sets the value and returns the old one.
    ///
    /// C: `local_xchg()`. Ordering: none.
    #[doc(alias = "local_xchg")]
    #[inline(always)]
    pub fn xchg(&self, v: isize) -> isize {
        Long::xchg::<OneCpu>(self.0.for_update::<OneCpu>(), v as Long) as isize
    }

    /// Sets the value to `new` if it is `old`. Returns the value that it found: as `Ok` if it
    /// stored, else as `Err`.
    ///
    /// C: `local_cmpxchg()`. Ordering: none.
    #[doc(alias = "local_cmpxchg")]
    #[inline(always)]
    pub fn cmpxchg(&self, old: isize, new: isize) -> Result<isize, isize> {
        outcome(
            old,
            Long::cmpxchg::<OneCpu>(self.0.for_update::<OneCpu>(), old as Long, new as Long),
        )
    }

    /// Sets the value to `new` if it is `*old`, and returns whether it did. On failure it leaves
    /// the value that it found in `old`.
    ///
    /// C: `local_try_cmpxchg()`. Ordering: none.
    #[doc(alias = "local_try_cmpxchg")]
    #[inline(always)]
    pub fn try_cmpxchg(&self, old: &mut isize, new: isize) -> bool {
        self.cmpxchg(*old, new)
            .map_err(|found| *old = found)
            .is_ok()
    }

    /// Adds `v` unless the value is `unless`, and returns whether it did.
    ///
    /// C: `local_add_unless()`. Ordering: none.
    #[doc(alias = "local_add_unless")]
    #[inline(always)]
    pub fn add_unless(&self, v: isize, unless: isize) -> bool {
        Long::add_unless::<OneCpu>(self.0.for_update::<OneCpu>(), v as Long, unless as Long)
    }

    /// Adds one unless the value is zero, and returns whether it did.
    ///
    /// C: `local_inc_not_zero()`. Ordering: none.
    #[doc(alias = "local_inc_not_zero")]
    #[inline(always)]
    pub fn inc_not_zero(&self) -> bool {
        Long::inc_not_zero::<OneCpu>(self.0.for_update::<OneCpu>())
    }
}

impl Default for Local {
    #[inline]
    fn default() -> Self {
        Self::new(0)
    }
}

impl fmt::Debug for Local {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.read().fmt(f)
    }
}
