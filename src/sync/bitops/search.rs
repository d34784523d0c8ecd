// SPDX-License-Identifier: GPL-2.0

//! The algorithms behind the searches, which read a bitmap a word at a time.

use super::{index::BitStorage, Found};
use crate::arch::{Arch, Bits, Long, Slot, Word};
use core::ops::{Bound, Range, RangeBounds};

pub(super) const WORD_BITS: usize = usize::BITS as usize;

/// Returns word `index` and the mask of its bits that belong to the bitmap, or `None` if the bitmap
/// has no such word.
#[inline(always)]
pub(super) fn word(bitmap: &impl BitStorage, index: usize) -> Option<(&Slot<Long>, usize)> {
    (index < super::words_for(bitmap.bits())).then(|| {
        let inside = bitmap.bits().wrapping_sub(index.wrapping_mul(WORD_BITS));
        // SAFETY: This closure runs only if `index` is below `words_for(bitmap.bits())`.
        (unsafe { slot(bitmap, index) }, below(inside))
    })
}

/// # Safety
///
/// `index` must be below `words_for(bitmap.bits())`.
#[inline(always)]
unsafe fn slot(bitmap: &impl BitStorage, index: usize) -> &Slot<Long> {
    // SAFETY: The caller guarantees that the bitmap has a word `index`, and `RawBitmap` guarantees
    // that each of its words is a valid `Slot` while `bitmap` is borrowed.
    unsafe { &*bitmap.base().add(index).cast() }
}

/// Returns the words of the bitmap.
#[inline(always)]
pub(super) fn slots(bitmap: &impl BitStorage) -> &[Slot<Long>] {
    // SAFETY: `RawBitmap` guarantees this many valid `Slot`s while `bitmap` is borrowed.
    unsafe { core::slice::from_raw_parts(bitmap.base().cast(), super::words_for(bitmap.bits())) }
}

#[inline(always)]
pub(super) fn load(slot: &Slot<Long>) -> usize {
    Long::load_plain(slot.for_load()) as usize
}

/// Returns a mask of the lowest `count` bits, which is all ones if `count` is a word or more.
#[inline(always)]
pub(super) fn below(count: usize) -> usize {
    if count < WORD_BITS {
        !(usize::MAX << count)
    } else {
        usize::MAX
    }
}

/// An iterator over the bits in a range of a bitmap.
///
/// It loads each word once and calls `choose(word, index)`. It then yields the bits that are set in
/// the result.
///
/// # Invariants
///
/// - `end` is at most the bitmap's length.
/// - `first` is the number of the current word's first bit, or `end` if the range is empty.
/// - `left` holds the bits of the current word that are still to be yielded. None of them has a
///   number at or above `end`.
pub(super) struct Scan<'a, B, F> {
    bitmap: &'a B,
    choose: F,
    first: usize,
    end: usize,
    left: usize,
}

impl<'a, B: BitStorage, F: Fn(usize, usize) -> usize> Scan<'a, B, F> {
    /// Starts a scan of the part of `range` that lies inside the bitmap, and loads its first word.
    #[inline(always)]
    pub(super) fn new(bitmap: &'a B, range: impl RangeBounds<usize>, choose: F) -> Self {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(&before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = bitmap.bits().min(match range.end_bound() {
            Bound::Included(&last) => last.saturating_add(1),
            Bound::Excluded(&end) => end,
            Bound::Unbounded => usize::MAX,
        });
        // INVARIANT: `end` is within the bitmap, and the scan is empty until its first word is loaded.
        let mut scan = Self {
            bitmap,
            choose,
            first: end,
            end,
            left: 0,
        };
        if start < end {
            scan.first = start & !(WORD_BITS - 1);
            // SAFETY: `first` is `start` rounded down to a word boundary, and `start` is below
            // `end`.
            scan.left = scan.inside(unsafe { scan.read() }) & (usize::MAX << (start % WORD_BITS));
        }
        scan
    }

    /// # Safety
    ///
    /// `self.first` must be a multiple of `WORD_BITS`, and below `self.end`.
    #[inline(always)]
    unsafe fn read(&self) -> usize {
        let index = self.first / WORD_BITS;
        // SAFETY: The caller guarantees that `first` is below `end`, which is at most the bitmap's
        // length, so the bitmap has the word that holds bit `first`.
        (self.choose)(load(unsafe { slot(self.bitmap, index) }), index)
    }

    /// Leaves out the bits of the current word that are at or above `end`.
    #[inline(always)]
    fn inside(&self, word: usize) -> usize {
        word & below(self.end.wrapping_sub(self.first))
    }
}

impl<'a, B: BitStorage, F: Fn(usize, usize) -> usize> Iterator for Scan<'a, B, F> {
    type Item = Found<'a, B>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        while self.left == 0 {
            // A search spends most of its time skipping empty words, so only a word that is not
            // empty is masked with `inside`.
            let mut word = 0;
            while word == 0 {
                if self.end.wrapping_sub(self.first) <= WORD_BITS {
                    return None;
                }
                self.first = self.first.wrapping_add(WORD_BITS);
                // SAFETY: `end` was more than a word above the old `first`, so the new `first` is
                // the next word boundary and is still below `end`.
                word = unsafe { self.read() };
            }
            self.left = self.inside(word);
        }
        let nr = self.first | self.left.trailing_zeros() as usize;
        self.left &= self.left.wrapping_sub(1);
        // SAFETY: `nr` was a bit of `left`, which has only bits below `end`, and `end` is at most
        // the bitmap's length.
        Some(unsafe { Found::new(self.bitmap, nr) })
    }
}

/// Returns the runs of set bits if `flip` is 0, and the runs of clear bits if it is `!0`.
///
/// The start and the end of each run are each found by a new `Scan`, which loads its words again.
#[inline(always)]
pub(super) fn runs(
    bitmap: &impl BitStorage,
    flip: usize,
) -> impl Iterator<Item = Range<usize>> + '_ {
    let find = move |from, flip| Scan::new(bitmap, from.., move |word, _| word ^ flip).next();
    let mut from = 0;
    core::iter::from_fn(move || {
        let start = find(from, flip)?.index();
        from = find(start.wrapping_add(1), !flip).map_or(bitmap.bits(), Found::index);
        Some(start..from)
    })
}

/// Returns, for each word, the number of its first bit and its value. Bits past the end of the
/// bitmap are masked out.
#[inline(always)]
pub(super) fn words(
    bitmap: &impl BitStorage,
) -> impl DoubleEndedIterator<Item = (usize, usize)> + '_ {
    (0..super::words_for(bitmap.bits())).filter_map(|index| {
        let (slot, inside) = word(bitmap, index)?;
        Some((index.wrapping_mul(WORD_BITS), load(slot) & inside))
    })
}

/// Returns how many bits are set. Only a partial last word needs to be masked.
#[inline(always)]
pub(super) fn weight(bitmap: &impl BitStorage) -> usize {
    let (whole, rest) = (bitmap.bits() / WORD_BITS, bitmap.bits() % WORD_BITS);
    // SAFETY: This closure is called with the indices below `whole`, and with `whole` itself only
    // if `rest` is not zero. The bitmap has bits in each of those words.
    let word = |index| load(unsafe { slot(bitmap, index) });
    let last = if rest == 0 {
        0
    } else {
        Arch::weight(word(whole) & below(rest))
    };
    (0..whole).fold(last, |sum, index| {
        sum.wrapping_add(Arch::weight(word(index)))
    })
}

/// Returns word `index` of `other`. Bits past the end of `other` read as clear.
#[inline(always)]
pub(super) fn word_of(other: &impl BitStorage, index: usize) -> usize {
    word(other, index).map_or(0, |(slot, inside)| load(slot) & inside)
}

/// Searches from `start` to the end and then from bit 0, for a set bit if `flip` is 0 or for a
/// clear bit if it is `!0`. Returns the bit if `accept` returns true for it, and otherwise starts
/// again.
#[inline(always)]
pub(super) fn find_wrap<'a, B: BitStorage>(
    bitmap: &'a B,
    start: usize,
    flip: usize,
    accept: impl Fn(Found<'a, B>) -> bool,
) -> Option<Found<'a, B>> {
    let first = |from| Scan::new(bitmap, from.., |word, _| word ^ flip).next();
    loop {
        let bit = match first(start) {
            // The second pass does not stop at `start`. That would cost a mask for each word, and
            // would save time only when the search fails.
            None if start != 0 => first(0),
            found => found,
        }?;
        // If another context has claimed the bit first, it may have changed other bits too. So the
        // retry is a new search, which loads the words again.
        if accept(bit) {
            return Some(bit);
        }
    }
}
