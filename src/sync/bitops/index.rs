// SPDX-License-Identifier: GPL-2.0

//! Bit numbers and their range checks.

use super::{Bitmap, BitmapView};
use crate::arch::{BitRef, Long, Position, Slot};
use kernel::prelude::{Error, ERANGE};

/// Any of the bitmap types: [`Bitmap`], [`BitmapView`], [`BitmapViewMut`](super::BitmapViewMut) and
/// [`DynBitmap`](super::DynBitmap).
///
/// Use it as the bound of generic code that takes a [`Found`](super::Found), a
/// [`BitSpinGuard`](super::BitSpinGuard) or the second bitmap of a search. This trait is sealed and
/// has no methods, so a function that operates on a bitmap of any length takes a `&BitmapView<'_>`
/// instead.
///
/// # Examples
///
/// ```
/// use katomic::bitops::{DynBitmap, Found, BitStorage};
/// use katomic::prelude::*;
///
/// fn release<B: BitStorage>(tag: Found<'_, B>) -> usize {
///     tag.clear_bit_unlock();
///     tag.index()
/// }
///
/// let (few, many) = (BitWord::new(), DynBitmap::new(500, GFP_KERNEL)?);
/// assert_eq!(few.find_and_set_bit_lock(7).map(release), Some(7));
/// assert_eq!(many.find_and_set_bit_lock(300).map(release), Some(300));
/// assert!(few.is_empty() && many.is_empty());
/// ```
#[allow(private_bounds, reason = "other crates must not call its methods")]
pub trait BitStorage: RawBitmap {}

/// The address and length of a bitmap.
///
/// A bound on [`BitStorage`] brings the methods of its supertraits into scope, even those of a
/// public trait in a private module. So this trait is itself private, which hides them from other
/// crates.
///
/// # Safety
///
/// While `self` is borrowed, `base()` must point to enough valid `Slot<Long>`s for `bits()` bits.
pub(super) unsafe trait RawBitmap {
    fn base(&self) -> *mut Long;
    fn bits(&self) -> usize;

    #[inline(always)]
    fn as_view(&self) -> BitmapView<'_> {
        // SAFETY: This trait guarantees enough valid `Slot`s for `bits()` bits while `self` is
        // borrowed, and the view keeps it borrowed. Every access through `&self` is atomic.
        unsafe { BitmapView::from_raw(self.base().cast(), self.bits()) }
    }
}

/// A constant bit number. One that is out of range fails the build.
#[derive(Clone, Copy, Debug)]
pub struct Bit<const N: usize>;

/// The index is not in the bitmap or array, and nothing was accessed. `?` turns it into `ERANGE`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfRange;

impl From<OutOfRange> for Error {
    #[inline]
    fn from(_: OutOfRange) -> Self {
        ERANGE
    }
}

/// A bit number for a bitmap of type `B`: a [`Bit`], an integer or a [`Found`](super::Found).
///
/// The integer is a `usize`, a `u32` or an `i32`. This trait is sealed.
///
/// # Examples
///
/// ```
/// use katomic::bitops::{BitIndex, OutOfRange};
/// use katomic::prelude::*;
///
/// fn mark<I: BitIndex<BitWord>>(flags: &BitWord, nr: I) -> I::Checked<bool> {
///     flags.test_and_set_bit(nr)
/// }
///
/// let flags = BitWord::new();
/// assert!(!mark(&flags, Bit::<3>));
/// assert_eq!(mark(&flags, 3), Ok(true));
/// assert_eq!(mark(&flags, 999), Err(OutOfRange));
/// ```
pub trait BitIndex<B: BitStorage>: Position + Copy {
    /// The return type of an operation whose plain result is `R`: either `R` or
    /// `Result<R, OutOfRange>`.
    type Checked<R>;

    /// Calls `f` with the number if that is below `bitmap.bits()`.
    #[doc(hidden)]
    fn check<R>(self, bitmap: &B, f: impl FnOnce(usize) -> R) -> Self::Checked<R>;
}

impl<const N: usize> Position for Bit<N> {
    const IS_CONST: bool = true;
    const NR: usize = N;
}

impl<const N: usize, const BITS: usize, const WORDS: usize> BitIndex<Bitmap<BITS, WORDS>>
    for Bit<N>
{
    type Checked<R> = R;

    #[inline(always)]
    fn check<R>(self, bitmap: &Bitmap<BITS, WORDS>, f: impl FnOnce(usize) -> R) -> R {
        const { assert!(N < BITS, "the bit number is out of range") };
        // This checks `WORDS` at compile time.
        bitmap.bits();
        f(N)
    }
}

/// Calls `f` on bit `nr` of `bitmap` if that is in range. Before that, `announce` reports the
/// access to the bit's word to KASAN and KCSAN.
#[inline(always)]
pub(super) fn with_bit<B: BitStorage, I: BitIndex<B>, R>(
    bitmap: &B,
    nr: I,
    announce: impl FnOnce(&Slot<Long>) -> &Slot<Long>,
    f: impl FnOnce(BitRef<'_, I>) -> R,
) -> I::Checked<R> {
    nr.check(bitmap, |nr| {
        // SAFETY: Every implementation of `check` passes only a number below `bitmap.bits()`, and
        // `RawBitmap` guarantees a valid `Slot` for each such bit. `Bit`, the only constant index,
        // passes its `NR`. No other crate can implement `BitIndex` or `BitStorage`.
        let bit = unsafe { BitRef::new(bitmap.base(), nr) };
        announce(bit.word());
        f(bit)
    })
}
