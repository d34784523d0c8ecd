// SPDX-License-Identifier: GPL-2.0

//! The result of a search.

use super::{index::BitStorage, BitIndex, Bitmap, BitmapView, OutOfRange};
use crate::arch::Position;
use core::fmt;

/// A bit that a search has found in a bitmap of type `B`.
///
/// It is known to be in range, so its own methods need no check and return no `Result`. The same
/// holds when it is passed as the bit number to a [`Bitmap`] of the size that it came from. A
/// [`BitmapView`] checks it again, because the view could be shorter.
///
/// # Invariants
///
/// `nr` is below `bitmap.bits()`.
pub struct Found<'a, B> {
    bitmap: &'a B,
    nr: usize,
}

impl<B> Clone for Found<'_, B> {
    #[inline(always)]
    fn clone(&self) -> Self {
        *self
    }
}

impl<B> Copy for Found<'_, B> {}

/// A bit number that is not checked. It must be used only with the bitmap in which it was found.
#[derive(Clone, Copy)]
pub(super) struct InRange(usize);

impl Position for InRange {
    const IS_CONST: bool = false;
    const NR: usize = 0;
}

impl<B: BitStorage> BitIndex<B> for InRange {
    type Checked<R> = R;

    #[inline(always)]
    fn check<R>(self, _: &B, f: impl FnOnce(usize) -> R) -> R {
        f(self.0)
    }
}

/// Defines methods that call the bitmap's method of the same name on the found bit.
macro_rules! own_methods {
    ($($name:ident -> $result:ty),* $(,)?) => {$(
        #[doc = concat!("As [`Bitmap::", stringify!($name), "`], on this bit.")]
        #[inline(always)]
        pub fn $name(self) -> $result {
            self.bitmap.as_view().$name(InRange(self.nr))
        }
    )*};
}

impl<'a, B: BitStorage> Found<'a, B> {
    /// # Safety
    ///
    /// `nr` must be below `bitmap.bits()`.
    #[inline(always)]
    pub(super) unsafe fn new(bitmap: &'a B, nr: usize) -> Self {
        // INVARIANT: The caller guarantees that `nr` is in range.
        Self { bitmap, nr }
    }

    /// Returns the number of the bit. The compiler knows that it is below the bitmap's length.
    #[inline(always)]
    pub fn index(self) -> usize {
        // SAFETY: `new` requires `nr` to be below `bitmap.bits()`, and a bitmap's length cannot
        // change while it is borrowed.
        unsafe { core::hint::assert_unchecked(self.nr < self.bitmap.bits()) };
        self.nr
    }

    own_methods! {
        set_bit -> (),
        clear_bit -> (),
        test_bit -> bool,
        test_and_set_bit -> bool,
        test_and_clear_bit -> bool,
        test_and_set_bit_lock -> bool,
        clear_bit_unlock -> (),
        clear_and_wake_up_bit -> (),
    }
}

impl<B> Position for Found<'_, B> {
    const IS_CONST: bool = false;
    const NR: usize = 0;
}

impl<const BITS: usize, const WORDS: usize> BitIndex<Bitmap<BITS, WORDS>>
    for Found<'_, Bitmap<BITS, WORDS>>
{
    type Checked<R> = R;

    #[inline(always)]
    fn check<R>(self, _: &Bitmap<BITS, WORDS>, f: impl FnOnce(usize) -> R) -> R {
        f(self.nr)
    }
}

/// A view checks the number again, because it may be shorter than the bitmap that was searched.
impl<'v, B> BitIndex<BitmapView<'v>> for Found<'_, B> {
    type Checked<R> = Result<R, OutOfRange>;

    #[inline(always)]
    fn check<R>(self, view: &BitmapView<'v>, f: impl FnOnce(usize) -> R) -> Self::Checked<R> {
        self.nr.check(view, f)
    }
}

impl<B: BitStorage> From<Found<'_, B>> for usize {
    #[inline(always)]
    fn from(bit: Found<'_, B>) -> Self {
        bit.index()
    }
}

impl<B> PartialEq<usize> for Found<'_, B> {
    #[inline(always)]
    fn eq(&self, nr: &usize) -> bool {
        self.nr == *nr
    }
}

impl<B> fmt::Debug for Found<'_, B> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.nr.fmt(f)
    }
}
