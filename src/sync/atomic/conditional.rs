// SPDX-License-Identifier: GPL-2.0

//! Conditional arithmetic, which stores only if the current value passes a test.

use super::{bounds::integer, into_repr, ordering::Ordering, Atomic, Full, Integer, SignedInteger};
use crate::arch::{Int, Mode, Order};

impl<T: Integer> Atomic<T> {
    /// Adds `v` unless the value is `unless`, and returns the old value.
    ///
    /// C: `atomic_fetch_add_unless()`. Ordering: full on success, none on failure.
    #[doc(alias("atomic_fetch_add_unless", "atomic64_fetch_add_unless"))]
    #[doc(alias("atomic_long_fetch_add_unless"))]
    #[inline(always)]
    pub fn fetch_add_unless(&self, v: T, unless: T, _: Full) -> T {
        integer(Int::fetch_add_unless::<Full>(
            self.0.for_update::<Full>(),
            into_repr(v),
            into_repr(unless),
        ))
    }

    /// Adds `v` unless the value is `unless`, and returns whether it did.
    ///
    /// C: `atomic_add_unless()`. Ordering: full on success, none on failure.
    #[doc(alias("atomic_add_unless", "atomic64_add_unless", "atomic_long_add_unless"))]
    #[inline(always)]
    pub fn add_unless(&self, v: T, unless: T, _: Full) -> bool {
        Int::add_unless::<Full>(self.0.for_update::<Full>(), into_repr(v), into_repr(unless))
    }

    /// Adds one unless the value is zero, and returns whether it did.
    ///
    /// C: `atomic_inc_not_zero()`. Ordering: full on success, none on failure.
    #[doc(alias("atomic_inc_not_zero", "atomic64_inc_not_zero"))]
    #[doc(alias("atomic_long_inc_not_zero"))]
    #[inline(always)]
    pub fn inc_not_zero(&self, _: Full) -> bool {
        Int::inc_not_zero::<Full>(self.0.for_update::<Full>())
    }
}

impl<T: SignedInteger> Atomic<T> {
    /// Adds one unless the value is negative, and returns whether it did.
    ///
    /// C: `atomic_inc_unless_negative()`. Ordering: full on success, none on failure.
    #[doc(alias("atomic_inc_unless_negative", "atomic64_inc_unless_negative"))]
    #[doc(alias("atomic_long_inc_unless_negative"))]
    #[inline(always)]
    pub fn inc_unless_negative(&self, _: Full) -> bool {
        Int::inc_unless_negative(self.0.for_update::<Full>())
    }

    /// Subtracts one unless the value is positive, and returns whether it did.
    ///
    /// C: `atomic_dec_unless_positive()`. Ordering: full on success, none on failure.
    #[doc(alias("atomic_dec_unless_positive", "atomic64_dec_unless_positive"))]
    #[doc(alias("atomic_long_dec_unless_positive"))]
    #[inline(always)]
    pub fn dec_unless_positive(&self, _: Full) -> bool {
        Int::dec_unless_positive(self.0.for_update::<Full>())
    }

    /// Subtracts one unless the result would be negative. Returns the old value minus one, whether
    /// or not it stored that.
    ///
    /// For `T::MIN` the result wraps to `T::MAX`. Whether that is stored differs between
    /// architectures, exactly as it does in C.
    ///
    /// C: `atomic_dec_if_positive()`. Ordering: full on success, none on failure.
    #[doc(alias("atomic_dec_if_positive", "atomic64_dec_if_positive"))]
    #[doc(alias("atomic_long_dec_if_positive"))]
    #[inline(always)]
    pub fn dec_if_positive(&self, _: Full) -> T {
        integer(Int::dec_if_positive(self.0.for_update::<Full>()))
    }
}

impl<T: Integer + Ord> Atomic<T> {
    #[inline(always)]
    fn keep<O: Ordering>(&self, order: O, choose: impl Fn(T) -> T) -> T {
        // If the value stays the same, the store is needed only for its ordering, so `Relaxed`
        // skips it.
        let next = |old| Some(choose(old)).filter(|&new| O::ORDER != Order::Relaxed || new != old);
        let (Ok(old) | Err(old)) = self.try_update(order, next);
        old
    }

    /// Raises the value to `v` if it is lower, and returns the old value.
    ///
    /// With `Relaxed`, nothing is written if the value is already at least `v`, which suits a
    /// high-water mark.
    ///
    /// C: a loop around `atomic_try_cmpxchg()`. Ordering: any, whether or not the value changes.
    #[inline(always)]
    pub fn fetch_max<O: Ordering>(&self, v: T, order: O) -> T {
        self.keep(order, |old| old.max(v))
    }

    /// Lowers the value to `v` if it is higher, and returns the old value.
    ///
    /// With `Relaxed`, nothing is written if the value is already at most `v`.
    ///
    /// C: a loop around `atomic_try_cmpxchg()`. Ordering: any, whether or not the value changes.
    #[inline(always)]
    pub fn fetch_min<O: Ordering>(&self, v: T, order: O) -> T {
        self.keep(order, |old| old.min(v))
    }
}
