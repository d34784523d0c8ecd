// SPDX-License-Identifier: GPL-2.0

//! Atomic arithmetic and logic on words. Only per-CPU cells use them on 8-bit and 16-bit words.

use super::{Mode, OneCpu, Slot, Word};
use crate::compat::AtomicImpl;
use core::ops::{BitAnd, BitOr, BitXor, Not};
use kernel::sync::atomic::Full;

/// Wrapping arithmetic, for code that is generic over the width.
pub trait Number:
    AtomicImpl<Delta = Self>
    + Ord
    + BitAnd<Output = Self>
    + BitOr<Output = Self>
    + BitXor<Output = Self>
    + Not<Output = Self>
{
    const ZERO: Self;
    const ONE: Self;
    fn wrap(value: i32) -> Self;
    fn plus(self, other: Self) -> Self;
    fn minus(self, other: Self) -> Self;
}

macro_rules! impl_number {
    ($($ty:ty),*) => {$(
        impl Number for $ty {
            const ZERO: Self = 0;
            const ONE: Self = 1;

            #[inline(always)]
            #[allow(clippy::cast_lossless, reason = "only the widest is lossless")]
            fn wrap(value: i32) -> Self {
                value as Self
            }

            #[inline(always)]
            fn plus(self, other: Self) -> Self {
                self.wrapping_add(other)
            }

            #[inline(always)]
            fn minus(self, other: Self) -> Self {
                self.wrapping_sub(other)
            }
        }
    )*};
}
impl_number!(i8, i16, i32, i64);

/// What a read-modify-write does to a word, with its operand.
///
/// After inlining the variant is always known at compile time, so a `match` on it costs nothing.
#[derive(Clone, Copy)]
pub enum Op<T> {
    Add(T),
    Sub(T),
    Inc,
    Dec,
    And(T),
    AndNot(T),
    Or(T),
    Xor(T),
}

impl<T: Number> Op<T> {
    /// Returns the value that the operation stores if it finds `old`.
    #[inline(always)]
    pub(crate) fn apply(self, old: T) -> T {
        match self {
            Op::Add(v) => old.plus(v),
            Op::Sub(v) => old.minus(v),
            Op::Inc => old.plus(T::ONE),
            Op::Dec => old.minus(T::ONE),
            Op::And(v) => old & v,
            Op::AndNot(v) => old & !v,
            Op::Or(v) => old | v,
            Op::Xor(v) => old ^ v,
        }
    }
}

/// The read-modify-write primitives.
pub trait Int: Word + Number {
    /// Applies `op`, and returns the values before and after it.
    #[inline(always)]
    fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
        let old = Self::update::<M>(slot, |old| Some(op.apply(old))).unwrap_or_else(|old| old);
        (old, op.apply(old))
    }

    /// Applies `op`. `M` is never `Acquire` or `Full`.
    #[inline(always)]
    fn modify<M: Mode>(slot: &Slot<Self>, op: Op<Self>) {
        Self::fetch::<M>(slot, op);
    }

    /// Adds a constant. It is atomic only against code that runs on the same CPU.
    #[inline(always)]
    fn add_const<const V: i32>(slot: &Slot<Self>) {
        Self::modify::<OneCpu>(slot, Op::Add(Self::wrap(V)));
    }

    #[inline(always)]
    fn modify_is_zero<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> bool {
        Self::fetch::<M>(slot, op).1 == Self::ZERO
    }

    #[inline(always)]
    fn modify_is_negative<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> bool {
        Self::fetch::<M>(slot, op).1 < Self::ZERO
    }

    /// Adds `v` unless it finds `unless`, and returns what it found. `M` is `Full` or `OneCpu`.
    #[inline(always)]
    fn fetch_add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> Self {
        Self::update::<M>(slot, |old| (old != unless).then(|| old.plus(v))).unwrap_or_else(|e| e)
    }

    #[inline(always)]
    fn add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> bool {
        Self::fetch_add_unless::<M>(slot, v, unless) != unless
    }

    #[inline(always)]
    fn inc_not_zero<M: Mode>(slot: &Slot<Self>) -> bool {
        Self::add_unless::<M>(slot, Self::ONE, Self::ZERO)
    }

    #[inline(always)]
    fn inc_unless_negative(slot: &Slot<Self>) -> bool {
        Self::update::<Full>(slot, |old| (old >= Self::ZERO).then(|| Op::Inc.apply(old))).is_ok()
    }

    #[inline(always)]
    fn dec_unless_positive(slot: &Slot<Self>) -> bool {
        Self::update::<Full>(slot, |old| (old <= Self::ZERO).then(|| Op::Dec.apply(old))).is_ok()
    }

    /// Returns the old value minus one, and stores that unless it is negative.
    #[inline(always)]
    fn dec_if_positive(slot: &Slot<Self>) -> Self {
        let mut new = Self::ZERO;
        let _ = Self::update::<Full>(slot, |old| {
            new = Op::Dec.apply(old);
            (new >= Self::ZERO).then_some(new)
        });
        new
    }
}
