// SPDX-License-Identifier: GPL-2.0

//! Loads and stores that also spin or include a barrier: `smp_cond_load_acquire()`,
//! `smp_store_mb()` and the `virt_` forms.

use super::{
    from_repr, into_repr, ordering::AcquireOrRelaxed, Acquire, Atomic, AtomicValue, Full, Relaxed,
    Release,
};
use crate::{
    arch::Word,
    sync::barrier::{barrier, virt_mb},
};

impl<T: AtomicValue> Atomic<T> {
    /// Spins until `done` returns true for the value, and returns that value.
    ///
    /// On arm64 the CPU waits in `wfe` until the variable is written, so `done` should depend only
    /// on its argument. For a wait that may be long, [sleep](crate::wait) instead.
    ///
    /// C: `smp_cond_load_acquire()`. Ordering: [`Relaxed`] or [`Acquire`].
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::atomic::{Acquire, Atomic};
    ///
    /// let ticket = Atomic::new(3u32);
    /// assert_eq!(ticket.cond_load(Acquire, |now| now >= 2), 3);
    /// ```
    #[doc(alias("smp_cond_load_acquire", "smp_cond_load_relaxed"))]
    #[doc(alias("atomic_cond_read_relaxed", "atomic_cond_read_acquire"))]
    #[doc(alias("atomic64_cond_read_relaxed", "atomic64_cond_read_acquire"))]
    #[doc(alias("atomic_long_cond_read_relaxed", "atomic_long_cond_read_acquire"))]
    #[inline(always)]
    pub fn cond_load<O: AcquireOrRelaxed>(&self, _: O, mut done: impl FnMut(T) -> bool) -> T {
        // SAFETY: This closure is called only with values read from `self.0`, which always holds a
        // valid `T`.
        let value = |repr| unsafe { from_repr(repr) };
        value(Word::spin_until::<O>(&self.0, |repr| {
            self.0.for_load();
            done(value(repr))
        }))
    }

    /// Sets the value, and orders that before every later access. C: `smp_store_mb()`.
    #[doc(alias = "smp_store_mb")]
    #[inline(always)]
    pub fn store_mb(&self, value: T) {
        if cfg!(CONFIG_SMP) {
            Word::store_mb(self.0.for_store::<Full>(), into_repr(value));
        } else {
            self.store(value, Relaxed);
            barrier();
        }
    }

    /// Like [`store_mb`](Self::store_mb), but the CPU barrier remains on a kernel without SMP.
    ///
    /// C: `virt_store_mb()`.
    #[inline(always)]
    pub fn virt_store_mb(&self, value: T) {
        self.store_mb(value);
        without_smp(virt_mb);
    }

    /// Returns the value with acquire ordering, which the CPU enforces even on a kernel without
    /// SMP.
    ///
    /// C: `virt_load_acquire()`.
    #[inline(always)]
    pub fn virt_load_acquire(&self) -> T {
        let value = self.load(Acquire);
        without_smp(virt_mb);
        value
    }

    /// Sets the value with release ordering, which the CPU enforces even on a kernel without SMP.
    ///
    /// C: `virt_store_release()`.
    #[inline(always)]
    pub fn virt_store_release(&self, value: T) {
        without_smp(virt_mb);
        self.store(value, Release);
    }
}

#[inline(always)]
fn without_smp(barrier: fn()) {
    if !cfg!(CONFIG_SMP) {
        barrier();
    }
}
