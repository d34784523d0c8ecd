// SPDX-License-Identifier: GPL-2.0

//! The types that have every operation.

use super::{from_repr, AtomicType};
use crate::arch::Int;

mod private {
    pub trait Sealed {}
}

/// The 32-bit, 64-bit and pointer-sized integers. Every bit pattern is a valid value of these.
pub trait Integer: AtomicType<Repr: Int> + private::Sealed {}

/// The signed [`Integer`]s, for the operations that test the sign.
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
    // SAFETY: Every bit pattern is a valid `Integer`.
    unsafe { from_repr(repr) }
}
