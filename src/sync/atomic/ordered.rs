// SPDX-License-Identifier: GPL-2.0

//! Loads and stores with more to them than an ordering marker.

use super::{
    from_repr, into_repr, ordering::AcquireOrRelaxed, Acquire, Atomic, AtomicValue, Full, Relaxed,
    Release,
};
use crate::{
    arch::Word,
    sync::barrier::{barrier, virt_mb},
};

impl<T: AtomicValue> Atomic<T> {
    /// Spins until `done` accepts the value, and returns that.
    ///
    /// On arm64 the CPU rests in `wfe` until the value is written, so `done` should depend on
    /// nothing else. For a wait that may be long, [sleep](crate::wait) instead.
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
        // SAFETY: It is only applied to values of the slot, each of which is a valid `T`.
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

    /// As [`store_mb`](Self::store_mb), but also on a kernel without SMP. C: `virt_store_mb()`.
    #[inline(always)]
    pub fn virt_store_mb(&self, value: T) {
        self.store_mb(value);
        without_smp(virt_mb);
    }

    /// An acquiring load, also on a kernel without SMP. C: `virt_load_acquire()`.
    #[inline(always)]
    pub fn virt_load_acquire(&self) -> T {
        let value = self.load(Acquire);
        without_smp(virt_mb);
        value
    }

    /// A releasing store, also on a kernel without SMP. C: `virt_store_release()`.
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
