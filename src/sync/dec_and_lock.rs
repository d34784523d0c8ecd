// SPDX-License-Identifier: GPL-2.0

//! Dropping the last reference under a lock: see [`Atomic::dec_and_lock`].

use crate::{
    arch::{Int, Number},
    sync::atomic::{Atomic, Full, Integer},
};
use kernel::sync::lock::{Backend, GlobalGuard, GlobalLock, GlobalLockBackend, Guard, Lock};

/// A reference to a lock: a `SpinLock`, `SpinLockIrq`, `RawSpinLockIrq`, `Mutex` or global lock.
pub trait Lockable {
    /// The guard that holds the lock until it is dropped.
    type Guard;

    /// Takes the lock, with acquire ordering.
    fn acquire(self) -> Self::Guard;
}

impl<'a, T: ?Sized, B: Backend> Lockable for &'a Lock<T, B> {
    type Guard = Guard<'a, T, B>;

    #[inline]
    fn acquire(self) -> Self::Guard {
        self.lock()
    }
}

impl<B: GlobalLockBackend> Lockable for &'static GlobalLock<B> {
    type Guard = GlobalGuard<B>;

    #[inline]
    fn acquire(self) -> Self::Guard {
        self.lock()
    }
}

impl<T: Integer> Atomic<T> {
    /// Subtracts one, and returns the guard of `lock` if the result is zero.
    ///
    /// The count reaches zero only while the lock is held, so a lookup under that lock never finds
    /// an object whose count is zero. If the count is not one, it is decremented without taking the
    /// lock.
    ///
    /// C: `atomic_dec_and_lock()`. Ordering: full.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::atomic::Atomic;
    /// use kernel::new_spinlock;
    ///
    /// let table = KBox::pin_init(new_spinlock!(Some("entry")), GFP_KERNEL)?;
    /// let refs = Atomic::new(2);
    ///
    /// assert!(refs.dec_and_lock(&*table).is_none());
    /// if let Some(mut slot) = refs.dec_and_lock(&*table) {
    ///     *slot = None;
    /// }
    /// assert_eq!(*table.lock(), None);
    /// ```
    #[doc(alias("atomic_dec_and_lock", "_atomic_dec_and_lock"))]
    #[doc(alias("atomic_dec_and_raw_lock_irqsave"))]
    #[doc(alias("atomic_dec_and_lock_irqsave", "atomic_dec_and_mutex_lock"))]
    #[must_use = "the guard says that this was the last reference"]
    #[inline(always)]
    pub fn dec_and_lock<L: Lockable>(&self, lock: L) -> Option<L::Guard> {
        if Int::add_unless::<Full>(
            self.slot().for_update::<Full>(),
            !T::Repr::ZERO,
            T::Repr::ONE,
        ) {
            return None;
        }
        self.dec_under_lock(lock)
    }

    #[cold]
    #[inline(never)]
    fn dec_under_lock<L: Lockable>(&self, lock: L) -> Option<L::Guard> {
        let guard = lock.acquire();
        // Someone may have taken a new reference before we got the lock.
        self.dec_and_test(Full).then_some(guard)
    }
}
