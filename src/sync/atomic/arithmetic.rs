// SPDX-License-Identifier: GPL-2.0

//! Addition and subtraction, which wrap on overflow.

use super::{
    bounds::integer, from_repr, into_repr, ordering::Ordering, Atomic, AtomicAdd, AtomicArithmetic,
    Full, Integer, Relaxed, SignedInteger,
};
use crate::arch::{Int, Op};

impl<T: AtomicArithmetic> Atomic<T> {
    /// Adds `v`.
    ///
    /// C: `atomic_add()`. Ordering: none.
    #[doc(alias("atomic_add", "atomic64_add", "atomic_long_add"))]
    #[inline(always)]
    pub fn add<Rhs>(&self, v: Rhs, _: Relaxed)
    where
        T: AtomicAdd<Rhs>,
    {
        Int::modify::<Relaxed>(
            self.0.for_update::<Relaxed>(),
            Op::Add(T::rhs_into_delta(v)),
        );
    }

    /// Adds `v` and returns the new value.
    ///
    /// C: `atomic_add_return()`. Ordering: any.
    #[doc(alias("atomic_add_return", "atomic64_add_return"))]
    #[doc(alias("atomic_long_add_return"))]
    #[inline(always)]
    pub fn add_return<Rhs, O: Ordering>(&self, v: Rhs, _: O) -> T
    where
        T: AtomicAdd<Rhs>,
    {
        let repr = Int::fetch::<O>(self.0.for_update::<O>(), Op::Add(T::rhs_into_delta(v))).1;
        // SAFETY: `self.0` held a valid `T`, and `AtomicAdd` requires that adding a result of
        // `rhs_into_delta` to one gives a valid `T`.
        unsafe { from_repr(repr) }
    }

    /// Adds `v` and returns the old value.
    ///
    /// C: `atomic_fetch_add()`. Ordering: any.
    #[doc(alias("atomic_fetch_add", "atomic64_fetch_add", "atomic_long_fetch_add"))]
    #[inline(always)]
    pub fn fetch_add<Rhs, O: Ordering>(&self, v: Rhs, _: O) -> T
    where
        T: AtomicAdd<Rhs>,
    {
        let repr = Int::fetch::<O>(self.0.for_update::<O>(), Op::Add(T::rhs_into_delta(v))).0;
        // SAFETY: `repr` is the old value of `self.0`, which always holds a valid `T`.
        unsafe { from_repr(repr) }
    }

    /// Subtracts `v`.
    ///
    /// C: `atomic_sub()`. Ordering: none.
    #[doc(alias("atomic_sub", "atomic64_sub", "atomic_long_sub"))]
    #[inline(always)]
    pub fn sub<Rhs>(&self, v: Rhs, _: Relaxed)
    where
        T: AtomicAdd<Rhs>,
    {
        Int::modify::<Relaxed>(
            self.0.for_update::<Relaxed>(),
            Op::Sub(T::rhs_into_delta(v)),
        );
    }

    /// Subtracts `v` and returns the new value.
    ///
    /// C: `atomic_sub_return()`. Ordering: any.
    #[doc(alias("atomic_sub_return", "atomic64_sub_return"))]
    #[doc(alias("atomic_long_sub_return"))]
    #[inline(always)]
    pub fn sub_return<Rhs, O: Ordering>(&self, v: Rhs, _: O) -> T
    where
        T: AtomicAdd<Rhs>,
    {
        let repr = Int::fetch::<O>(self.0.for_update::<O>(), Op::Sub(T::rhs_into_delta(v))).1;
        // SAFETY: `self.0` held a valid `T`, and `AtomicAdd` requires that adding a result of
        // `rhs_into_delta` to one gives a valid `T`. With wrapping, subtracting that result is the
        // same as adding it repeatedly.
        unsafe { from_repr(repr) }
    }

    /// Subtracts `v` and returns the old value.
    ///
    /// C: `atomic_fetch_sub()`. Ordering: any.
    #[doc(alias("atomic_fetch_sub", "atomic64_fetch_sub", "atomic_long_fetch_sub"))]
    #[inline(always)]
    pub fn fetch_sub<Rhs, O: Ordering>(&self, v: Rhs, _: O) -> T
    where
        T: AtomicAdd<Rhs>,
    {
        let repr = Int::fetch::<O>(self.0.for_update::<O>(), Op::Sub(T::rhs_into_delta(v))).0;
        // SAFETY: `repr` is the old value of `self.0`, which always holds a valid `T`.
        unsafe { from_repr(repr) }
    }
}

impl<T: Integer> Atomic<T> {
    /// Adds one.
    ///
    /// C: `atomic_inc()`. Ordering: none.
    #[doc(alias("atomic_inc", "atomic64_inc", "atomic_long_inc"))]
    #[inline(always)]
    pub fn inc(&self, _: Relaxed) {
        Int::modify::<Relaxed>(self.0.for_update::<Relaxed>(), Op::Inc);
    }

    /// Adds one and returns the new value.
    ///
    /// C: `atomic_inc_return()`. Ordering: any.
    #[doc(alias("atomic_inc_return", "atomic64_inc_return"))]
    #[doc(alias("atomic_long_inc_return"))]
    #[inline(always)]
    pub fn inc_return<O: Ordering>(&self, _: O) -> T {
        integer(Int::fetch::<O>(self.0.for_update::<O>(), Op::Inc).1)
    }

    /// Adds one and returns the old value.
    ///
    /// C: `atomic_fetch_inc()`. Ordering: any.
    #[doc(alias("atomic_fetch_inc", "atomic64_fetch_inc", "atomic_long_fetch_inc"))]
    #[inline(always)]
    pub fn fetch_inc<O: Ordering>(&self, _: O) -> T {
        integer(Int::fetch::<O>(self.0.for_update::<O>(), Op::Inc).0)
    }

    /// Adds one and returns whether the result is zero.
    ///
    /// C: `atomic_inc_and_test()`. Ordering: full.
    #[doc(alias("atomic_inc_and_test", "atomic64_inc_and_test"))]
    #[doc(alias("atomic_long_inc_and_test"))]
    #[inline(always)]
    pub fn inc_and_test(&self, _: Full) -> bool {
        Int::modify_is_zero::<Full>(self.0.for_update::<Full>(), Op::Inc)
    }

    /// Subtracts one.
    ///
    /// C: `atomic_dec()`. Ordering: none.
    #[doc(alias("atomic_dec", "atomic64_dec", "atomic_long_dec"))]
    #[inline(always)]
    pub fn dec(&self, _: Relaxed) {
        Int::modify::<Relaxed>(self.0.for_update::<Relaxed>(), Op::Dec);
    }

    /// Subtracts one and returns the new value.
    ///
    /// C: `atomic_dec_return()`. Ordering: any.
    #[doc(alias("atomic_dec_return", "atomic64_dec_return"))]
    #[doc(alias("atomic_long_dec_return"))]
    #[inline(always)]
    pub fn dec_return<O: Ordering>(&self, _: O) -> T {
        integer(Int::fetch::<O>(self.0.for_update::<O>(), Op::Dec).1)
    }

    /// Subtracts one and returns the old value.
    ///
    /// C: `atomic_fetch_dec()`. Ordering: any.
    #[doc(alias("atomic_fetch_dec", "atomic64_fetch_dec", "atomic_long_fetch_dec"))]
    #[inline(always)]
    pub fn fetch_dec<O: Ordering>(&self, _: O) -> T {
        integer(Int::fetch::<O>(self.0.for_update::<O>(), Op::Dec).0)
    }

    /// Subtracts one and returns whether the result is zero.
    ///
    /// C: `atomic_dec_and_test()`. Ordering: full.
    #[doc(alias("atomic_dec_and_test", "atomic64_dec_and_test"))]
    #[doc(alias("atomic_long_dec_and_test"))]
    #[inline(always)]
    pub fn dec_and_test(&self, _: Full) -> bool {
        Int::modify_is_zero::<Full>(self.0.for_update::<Full>(), Op::Dec)
    }

    /// Subtracts `v` and returns whether the result is zero.
    ///
    /// C: `atomic_sub_and_test()`. Ordering: full.
    #[doc(alias("atomic_sub_and_test", "atomic64_sub_and_test"))]
    #[doc(alias("atomic_long_sub_and_test"))]
    #[inline(always)]
    pub fn sub_and_test(&self, v: T, _: Full) -> bool {
        Int::modify_is_zero::<Full>(self.0.for_update::<Full>(), Op::Sub(into_repr(v)))
    }
}

impl<T: SignedInteger> Atomic<T> {
    /// Adds `v` and returns whether the result is negative.
    ///
    /// C: `atomic_add_negative()`. Ordering: any.
    #[doc(alias("atomic_add_negative", "atomic64_add_negative"))]
    #[doc(alias("atomic_long_add_negative"))]
    #[inline(always)]
    pub fn add_negative<O: Ordering>(&self, v: T, _: O) -> bool {
        Int::modify_is_negative::<O>(self.0.for_update::<O>(), Op::Add(into_repr(v)))
    }
}
