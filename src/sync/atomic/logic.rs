// SPDX-License-Identifier: GPL-2.0

//! Bitwise operations on the whole value.

use super::{bounds::integer, into_repr, ordering::Ordering, Atomic, Full, Integer, Relaxed};
use crate::arch::{Int, Number, Op, Word};

impl<T: Integer> Atomic<T> {
    /// Keeps only the bits of `v`.
    ///
    /// C: `atomic_and()`. Ordering: none.
    #[doc(alias("atomic_and", "atomic64_and", "atomic_long_and"))]
    #[inline(always)]
    pub fn and(&self, v: T, _: Relaxed) {
        Int::modify::<Relaxed>(self.0.for_update::<Relaxed>(), Op::And(into_repr(v)));
    }

    /// Keeps only the bits of `v` and returns the old value.
    ///
    /// C: `atomic_fetch_and()`. Ordering: any.
    #[doc(alias("atomic_fetch_and", "atomic64_fetch_and", "atomic_long_fetch_and"))]
    #[inline(always)]
    pub fn fetch_and<O: Ordering>(&self, v: T, _: O) -> T {
        integer(Int::fetch::<O>(self.0.for_update::<O>(), Op::And(into_repr(v))).0)
    }

    /// Clears the bits of `v`.
    ///
    /// C: `atomic_andnot()`. Ordering: none.
    #[doc(alias("atomic_andnot", "atomic64_andnot", "atomic_long_andnot"))]
    #[inline(always)]
    pub fn andnot(&self, v: T, _: Relaxed) {
        Int::modify::<Relaxed>(self.0.for_update::<Relaxed>(), Op::AndNot(into_repr(v)));
    }

    /// Clears the bits of `v` and returns the old value.
    ///
    /// C: `atomic_fetch_andnot()`. Ordering: any.
    #[doc(alias("atomic_fetch_andnot", "atomic64_fetch_andnot"))]
    #[doc(alias("atomic_long_fetch_andnot"))]
    #[inline(always)]
    pub fn fetch_andnot<O: Ordering>(&self, v: T, _: O) -> T {
        integer(Int::fetch::<O>(self.0.for_update::<O>(), Op::AndNot(into_repr(v))).0)
    }

    /// Sets the bits of `v`.
    ///
    /// C: `atomic_or()`. Ordering: none.
    #[doc(alias("atomic_or", "atomic64_or", "atomic_long_or"))]
    #[inline(always)]
    pub fn or(&self, v: T, _: Relaxed) {
        Int::modify::<Relaxed>(self.0.for_update::<Relaxed>(), Op::Or(into_repr(v)));
    }

    /// Sets the bits of `v` and returns the old value.
    ///
    /// C: `atomic_fetch_or()`. Ordering: any.
    #[doc(alias("atomic_fetch_or", "atomic64_fetch_or", "atomic_long_fetch_or"))]
    #[inline(always)]
    pub fn fetch_or<O: Ordering>(&self, v: T, _: O) -> T {
        integer(Int::fetch::<O>(self.0.for_update::<O>(), Op::Or(into_repr(v))).0)
    }

    /// Flips the bits of `v`.
    ///
    /// C: `atomic_xor()`. Ordering: none.
    #[doc(alias("atomic_xor", "atomic64_xor", "atomic_long_xor"))]
    #[inline(always)]
    pub fn xor(&self, v: T, _: Relaxed) {
        Int::modify::<Relaxed>(self.0.for_update::<Relaxed>(), Op::Xor(into_repr(v)));
    }

    /// Flips the bits of `v` and returns the old value.
    ///
    /// C: `atomic_fetch_xor()`. Ordering: any.
    #[doc(alias("atomic_fetch_xor", "atomic64_fetch_xor", "atomic_long_fetch_xor"))]
    #[inline(always)]
    pub fn fetch_xor<O: Ordering>(&self, v: T, _: O) -> T {
        integer(Int::fetch::<O>(self.0.for_update::<O>(), Op::Xor(into_repr(v))).0)
    }

    /// Clears the bits of `mask`, sets those of `bits`, and returns the old value.
    ///
    /// C: `set_mask_bits()`. Ordering: full.
    #[inline(always)]
    pub fn set_mask_bits(&self, mask: T, bits: T) -> T {
        let next = |old: T::Repr| Some((old & !into_repr(mask)) | into_repr(bits));
        integer(Word::update::<Full>(self.0.for_update::<Full>(), next).unwrap_or_else(|old| old))
    }

    /// Clears the bits of `clear` unless any bit of `test` is set, and returns whether it did.
    ///
    /// C: `bit_clear_unless()`. Ordering: full on success, none on failure.
    #[inline(always)]
    pub fn bit_clear_unless(&self, clear: T, test: T) -> bool {
        let next = |old| (old & into_repr(test) == Number::ZERO).then(|| old & !into_repr(clear));
        Word::update::<Full>(self.0.for_update::<Full>(), next).is_ok()
    }
}
