// SPDX-License-Identifier: GPL-2.0

//! The operations on a whole bitmap, none of which is atomic.
//!
//! The methods are macros that expand in the `impl` of each bitmap type.

use super::{
    index::BitStorage,
    search::{self, below, WORD_BITS},
    words_for, OutOfRange,
};
use core::{
    iter::zip,
    ops::{Bound, Range, RangeBounds},
};

/// Returns `range` with both its ends, if it lies within a bitmap of `bits` bits.
#[inline(always)]
pub(super) fn checked(range: impl RangeBounds<usize>, bits: usize) -> Option<Range<usize>> {
    let start = match range.start_bound() {
        Bound::Included(&start) => start,
        Bound::Excluded(&before) => before.checked_add(1)?,
        Bound::Unbounded => 0,
    };
    let end = match range.end_bound() {
        Bound::Included(&last) => last.checked_add(1)?,
        Bound::Excluded(&end) => end,
        Bound::Unbounded => bits,
    };
    (start <= end && end <= bits).then_some(start..end)
}

/// Gives the bits of `mask` in `word` the values that they have in `new`.
#[inline(always)]
fn merge(word: &mut usize, mask: usize, new: usize) {
    *word = (*word & !mask) | (new & mask);
}

/// Gives the bits of `range` the values that they have in `pattern`, which is 0 or `!0`.
#[inline(always)]
pub(super) fn assign(words: &mut [usize], range: Range<usize>, pattern: usize) {
    let from_start = usize::MAX << (range.start % WORD_BITS);
    let up_to_end = usize::MAX >> (range.end.wrapping_neg() % WORD_BITS);
    match words.get_mut(range.start / WORD_BITS..words_for(range.end)) {
        Some([only]) => merge(only, from_start & up_to_end, pattern),
        Some([first, middle @ .., last]) => {
            merge(first, from_start, pattern);
            middle.fill(pattern);
            merge(last, up_to_end, pattern);
        }
        Some([]) | None => (),
    }
}

/// Replaces the first `bits` bits of `words`, a word at a time, with `op` of them and those of
/// `other`. Returns whether any of them is then set.
#[inline(always)]
pub(super) fn combine(
    words: &mut [usize],
    bits: usize,
    other: &impl BitStorage,
    op: impl Fn(usize, usize) -> usize,
) -> bool {
    // The words that lie wholly inside both bitmaps need no mask.
    let whole = bits.min(other.bits()) / WORD_BITS;
    let mut any = 0;
    for (word, theirs) in zip(words.iter_mut().take(whole), search::slots(other)) {
        *word = op(*word, search::load(theirs));
        any |= *word;
    }
    for (index, word) in words.iter_mut().enumerate().skip(whole) {
        let inside = below(bits.wrapping_sub(index.wrapping_mul(WORD_BITS)));
        merge(word, inside, op(*word, search::word_of(other, index)));
        any |= *word & inside;
    }
    any != 0
}

/// Returns whether `op` of a word of `a` and the same word of `b` is ever not zero.
#[inline(always)]
pub(super) fn any(
    a: &impl BitStorage,
    b: &impl BitStorage,
    op: impl Fn(usize, usize) -> usize,
) -> bool {
    // The words that lie wholly inside both bitmaps need no mask.
    let whole = a.bits().min(b.bits()) / WORD_BITS;
    let mut unmasked = zip(search::slots(a), search::slots(b)).take(whole);
    let mut rest = whole..words_for(a.bits().max(b.bits()));
    unmasked.any(|(a, b)| op(search::load(a), search::load(b)) != 0)
        || rest.any(|index| op(search::word_of(a, index), search::word_of(b, index)) != 0)
}

/// Returns a view of the first `bits` bits of `bitmap`.
#[inline(always)]
pub(super) fn prefix(
    bitmap: &impl BitStorage,
    bits: usize,
) -> Result<super::BitmapView<'_>, OutOfRange> {
    if bits > bitmap.bits() {
        return Err(OutOfRange);
    }
    // SAFETY: `RawBitmap` guarantees valid words for at least `bits` bits while `bitmap` is
    // borrowed, and the view keeps it borrowed. Every access through a `&` to it is atomic.
    Ok(unsafe { super::BitmapView::from_raw(bitmap.base().cast(), bits) })
}

macro_rules! whole_methods {
    () => {
        /// Returns a view of the first `bits` bits, whose searches stop there.
        ///
        /// Fails if the bitmap is shorter than that.
        ///
        /// C: passing a smaller `size` or `nbits`.
        #[inline(always)]
        pub fn prefix(&self, bits: usize) -> Result<BitmapView<'_>, OutOfRange> {
            whole::prefix(self, bits)
        }

        /// Returns the words, lowest bits first.
        ///
        /// The last word can have bits past the end of the bitmap. They may have any value, and no
        /// other method of this bitmap uses or changes them. For a prefix, they are the next bits
        /// of the whole bitmap.
        #[inline(always)]
        pub fn as_words(&self) -> &[Atomic<usize>] {
            // SAFETY: `RawBitmap` guarantees this many valid words while `self` is borrowed. An
            // `Atomic<usize>` has the layout of one, and every access through `&self` is atomic.
            unsafe { slice::from_raw_parts(self.base().cast(), words_for(self.bits())) }
        }

        /// Returns whether the same bits are set in `self` and in `other`.
        ///
        /// The lengths may differ: bits past the end of either count as clear.
        ///
        /// C: `bitmap_equal()`.
        #[doc(alias("bitmap_equal"))]
        #[inline(always)]
        pub fn equals(&self, other: &impl BitStorage) -> bool {
            !whole::any(self, other, |ours, theirs| ours ^ theirs)
        }

        /// Returns whether some bit is set in both `self` and `other`. The lengths may differ.
        ///
        /// C: `bitmap_intersects()`.
        #[doc(alias("bitmap_intersects"))]
        #[inline(always)]
        pub fn intersects(&self, other: &impl BitStorage) -> bool {
            whole::any(self, other, |ours, theirs| ours & theirs)
        }

        /// Returns whether every bit that is set in `self` is set in `other`.
        ///
        /// The lengths may differ: bits past the end of `other` count as clear.
        ///
        /// C: `bitmap_subset()`.
        #[doc(alias("bitmap_subset"))]
        #[inline(always)]
        pub fn is_subset(&self, other: &impl BitStorage) -> bool {
            !whole::any(self, other, |ours, theirs| ours & !theirs)
        }
    };
}

macro_rules! exclusive_whole_methods {
    () => {
        /// As [`as_words`](crate::bitops::Bitmap::as_words), but as plain integers.
        #[inline(always)]
        pub fn as_words_mut(&mut self) -> &mut [usize] {
            // SAFETY: `RawBitmap` guarantees this many valid words, which may be written, while
            // `self` is borrowed. `self` owns them or has exclusive access to them, so `&mut self`
            // excludes every other access.
            unsafe { slice::from_raw_parts_mut(self.base().cast(), words_for(self.bits())) }
        }

        /// Clears every bit.
        ///
        /// C: `bitmap_zero()`.
        #[doc(alias("bitmap_zero"))]
        #[inline(always)]
        pub fn zero(&mut self) {
            let all = 0..self.bits();
            whole::assign(self.as_words_mut(), all, 0);
        }

        /// Sets every bit.
        ///
        /// C: `bitmap_fill()`.
        #[doc(alias("bitmap_fill"))]
        #[inline(always)]
        pub fn fill(&mut self) {
            let all = 0..self.bits();
            whole::assign(self.as_words_mut(), all, !0);
        }

        /// Sets the bits in `range`. Fails, and changes nothing, if the range ends past the end of
        /// the bitmap or before its own start.
        ///
        /// C: `bitmap_set()`, which takes a start and a count.
        #[doc(alias("bitmap_set"))]
        #[inline(always)]
        pub fn set_range(&mut self, range: impl RangeBounds<usize>) -> Result<(), OutOfRange> {
            let range = whole::checked(range, self.bits()).ok_or(OutOfRange)?;
            whole::assign(self.as_words_mut(), range, !0);
            Ok(())
        }

        /// Clears the bits in `range`. It fails as [`set_range`](Self::set_range) does.
        ///
        /// C: `bitmap_clear()`, which takes a start and a count.
        #[doc(alias("bitmap_clear"))]
        #[inline(always)]
        pub fn clear_range(&mut self, range: impl RangeBounds<usize>) -> Result<(), OutOfRange> {
            let range = whole::checked(range, self.bits()).ok_or(OutOfRange)?;
            whole::assign(self.as_words_mut(), range, 0);
            Ok(())
        }

        /// Gives each bit the value that it has in `other`.
        ///
        /// The lengths may differ: bits past the end of `other` count as clear, and those past the
        /// end of `self` are left out.
        ///
        /// C: `bitmap_copy()`.
        #[doc(alias("bitmap_copy"))]
        #[inline(always)]
        pub fn copy_from(&mut self, other: &impl BitStorage) {
            let bits = self.bits();
            whole::combine(self.as_words_mut(), bits, other, |_, theirs| theirs);
        }

        /// Clears the bits that are clear in `other`, and returns whether any bit is still set.
        ///
        /// The lengths may differ, as for [`copy_from`](Self::copy_from).
        ///
        /// C: `bitmap_and(self, self, other)`.
        #[doc(alias("bitmap_and"))]
        #[inline(always)]
        pub fn and(&mut self, other: &impl BitStorage) -> bool {
            let bits = self.bits();
            whole::combine(self.as_words_mut(), bits, other, |a, b| a & b)
        }

        /// Sets the bits that are set in `other`.
        ///
        /// The lengths may differ, as for [`copy_from`](Self::copy_from).
        ///
        /// C: `bitmap_or(self, self, other)`.
        #[doc(alias("bitmap_or"))]
        #[inline(always)]
        pub fn or(&mut self, other: &impl BitStorage) {
            let bits = self.bits();
            whole::combine(self.as_words_mut(), bits, other, |a, b| a | b);
        }

        /// Clears the bits that are set in `other`, and returns whether any bit is still set.
        ///
        /// The lengths may differ, as for [`copy_from`](Self::copy_from).
        ///
        /// C: `bitmap_andnot(self, self, other)`.
        #[doc(alias("bitmap_andnot"))]
        #[inline(always)]
        pub fn andnot(&mut self, other: &impl BitStorage) -> bool {
            let bits = self.bits();
            whole::combine(self.as_words_mut(), bits, other, |a, b| a & !b)
        }
    };
}
