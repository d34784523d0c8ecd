// SPDX-License-Identifier: GPL-2.0

//! The traits that say which operations an `Atomic<T>` has.

use super::{from_repr, AtomicType};
use crate::arch::{Int, Word};

mod private {
    pub trait Sealed {}
}

/// A type that an [`Atomic`](super::Atomic) can load, store and exchange.
///
/// Use it as the bound of generic code. It is sealed: a type gets it by implementing
/// [`AtomicType`], and in no other way.
///
/// # Examples
///
/// ```
/// use katomic::atomic::{ordering::AcquireOrRelaxed, AtomicValue};
/// use katomic::prelude::*;
///
/// fn copy<T: AtomicValue>(from: &Atomic<T>, to: &Atomic<T>, order: impl AcquireOrRelaxed) {
///     to.store(from.load(order), Relaxed);
/// }
///
/// let (from, to) = (Atomic::new(true), Atomic::new(false));
/// copy(&from, &to, Acquire);
/// assert!(to.load(Relaxed));
/// ```
pub trait AtomicValue: AtomicType<Repr: Word> {}

impl<T: AtomicType<Repr: Word>> AtomicValue for T {}

/// An [`AtomicValue`] that is stored as an integer, so that the CPU can add to it.
///
/// Generic code that adds or subtracts needs this bound and [`AtomicAdd`](super::AtomicAdd), which
/// gives the type of the operand. This trait is sealed in the same way as [`AtomicValue`].
///
/// # Examples
///
/// ```
/// use katomic::atomic::{AtomicAdd, AtomicArithmetic};
/// use katomic::prelude::*;
///
/// fn charge<T: AtomicArithmetic + AtomicAdd>(used: &Atomic<T>, amount: T) -> T {
///     used.add_return(amount, Relaxed)
/// }
///
/// assert_eq!(charge(&Atomic::new(40u64), 2), 42);
/// ```
pub trait AtomicArithmetic: AtomicValue + AtomicType<Repr: Int> {}

impl<T: AtomicType<Repr: Int>> AtomicArithmetic for T {}

/// The 32-bit, 64-bit and pointer-sized integers, which also have the bitwise and conditional
/// operations.
///
/// Every bit pattern is a valid value of these types. This trait is sealed.
///
/// # Examples
///
/// ```
/// use katomic::atomic::Integer;
/// use katomic::prelude::*;
///
/// fn try_get<T: Integer>(users: &Atomic<T>) -> bool {
///     users.inc_not_zero(Full)
/// }
///
/// assert!(try_get(&Atomic::new(1u32)));
/// assert!(!try_get(&Atomic::new(0isize)));
/// ```
pub trait Integer: AtomicArithmetic + private::Sealed {}

/// The signed [`Integer`]s, which also have the operations that test the sign.
///
/// This trait is sealed.
pub trait SignedInteger: Integer {}

macro_rules! impl_integer {
    ($($signed:ty, $unsigned:ty;)*) => {$(
        impl private::Sealed for $signed {}
        impl private::Sealed for $unsigned {}
        impl Integer for $signed {}
        impl Integer for $unsigned {}
        impl SignedInteger for $signed {}
    )*};
}
impl_integer!(i32, u32; i64, u64; isize, usize;);

#[inline(always)]
pub(super) fn integer<T: Integer>(repr: T::Repr) -> T {
    // SAFETY: `Integer` is sealed and implemented only for primitive integers, for which every bit
    // pattern is valid.
    unsafe { from_repr(repr) }
}
