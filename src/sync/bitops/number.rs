// SPDX-License-Identifier: GPL-2.0

//! Integers as bit numbers, and the type that the compiler infers for a literal.
//!
//! The `nr` of `for nr in 0..8 { map.set_bit(nr)?; }` must be a `usize`, because released programs
//! rely on that. With an `impl BitIndex` for each integer type, the compiler could infer neither
//! the type of `nr` nor the result of `set_bit`. So there is one `impl` for all of them, which
//! settles the result, and its bound on [`Literal`] settles `nr`.

#![allow(unreachable_pub, reason = "they are in the bounds of a public `impl`")]

use super::{BitIndex, BitStorage, OutOfRange};
use crate::arch::{self, Position};

/// An integer type that can be a bit number.
pub trait Number: Position + Copy {
    /// Returns the number, or `usize::MAX`, which is in no bitmap, if it is negative.
    fn to_usize(self) -> usize;
}

macro_rules! impl_number {
    ($($ty:ty),*) => {$(
        impl Position for $ty {
            const IS_CONST: bool = false;
            const NR: usize = 0;
        }

        impl Number for $ty {
            #[inline(always)]
            fn to_usize(self) -> usize {
                usize::try_from(self).unwrap_or(usize::MAX)
            }
        }
    )*};
}
impl_number!(usize, u32, i32);

/// [`Literal`] implements this for each [`Number`].
pub trait Infer<T> {
    type Done;
}

/// Makes an integer whose type is still unknown a `usize`.
///
/// To find an associated type of a `dyn` type, rustc tries the trait in the type's name before any
/// `impl`, and that has `usize` for `T`. A compiler that does not, as with `-Znext-solver`, makes a
/// literal an `i32`, which is why that is a `Number` too.
pub type Literal = dyn Infer<usize, Done = ()>;

/// Stands for [`Literal`], which an `impl` of its own trait may not name.
pub trait IsLiteral {}

impl IsLiteral for Literal {}

impl<L: IsLiteral + ?Sized> Infer<u32> for L {
    type Done = ();
}

impl<L: IsLiteral + ?Sized> Infer<i32> for L {
    type Done = ();
}

/// A `usize`, a `u32` or an `i32`. A literal is a `usize`, and a negative number is out of range.
impl<B: BitStorage, N: Number> BitIndex<B> for N
where
    Literal: Infer<N, Done = ()>,
{
    type Checked<R> = Result<R, OutOfRange>;

    #[inline(always)]
    fn check<R>(self, bitmap: &B, f: impl FnOnce(usize) -> R) -> Self::Checked<R> {
        let nr = self.to_usize();
        if nr >= bitmap.bits() {
            arch::cold();
            return Err(OutOfRange);
        }
        Ok(f(nr))
    }
}
