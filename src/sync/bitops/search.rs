// SPDX-License-Identifier: GPL-2.0

//! Searching and claiming, a word at a time.

use super::{index::Storage, Found};
use crate::arch::{Arch, Bits, Long, Slot, Word};
use core::ops::{Bound, Range, RangeBounds};

pub(super) const WORD_BITS: usize = usize::BITS as usize;

/// Returns word `index` of the bitmap, and which of its bits are in it, if it has such a word.
#[inline(always)]
pub(super) fn word(bitmap: &impl Storage, index: usize) -> Option<(&Slot<Long>, usize)> {
    (index < super::words_for(bitmap.bits())).then(|| {
        let inside = bitmap.bits().wrapping_sub(index.wrapping_mul(WORD_BITS));
        // SAFETY: The bitmap has that word.
        (unsafe { slot(bitmap, index) }, below(inside))
    })
}

/// # Safety
///
/// The bitmap must have a word `index`.
#[inline(always)]
unsafe fn slot(bitmap: &impl Storage, index: usize) -> &Slot<Long> {
    // SAFETY: By the requirement above and those of `Storage`.
    unsafe { &*bitmap.base().add(index).cast() }
}

#[inline(always)]
pub(super) fn load(slot: &Slot<Long>) -> usize {
    Long::load_plain(slot.for_load()) as usize
}

/// Returns the mask of the lowest `count` bits, or of all if there are not that many.
#[inline(always)]
fn below(count: usize) -> usize {
    if count < WORD_BITS {
        !(usize::MAX << count)
    } else {
        usize::MAX
    }
}

/// The bits of a range that are set in what `choose` makes of each word and its index.
///
/// # Invariants
///
/// `end` is at most the bitmap's length. `left` is what remains of the word that starts at bit
/// `first`, and has no bit at or above `end`.
pub(super) struct Scan<'a, B, F> {
    bitmap: &'a B,
    choose: F,
    first: usize,
    end: usize,
    left: usize,
}

impl<'a, B: Storage, F: Fn(usize, usize) -> usize> Scan<'a, B, F> {
    /// What lies outside the bitmap is left out of the range.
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
        let mut scan = Self {
            bitmap,
            choose,
            first: end,
            end,
            left: 0,
        };
        if start < end {
            scan.first = start & !(WORD_BITS - 1);
            // SAFETY: `first` is at most `start`.
            scan.left = scan.inside(unsafe { scan.read() }) & (usize::MAX << (start % WORD_BITS));
        }
        scan
    }

    /// # Safety
    ///
    /// `first` must be a word's first bit, and below `end`.
    #[inline(always)]
    unsafe fn read(&self) -> usize {
        let index = self.first / WORD_BITS;
        // SAFETY: The word has a bit below `end`, so the bitmap has it.
        (self.choose)(load(unsafe { slot(self.bitmap, index) }), index)
    }

    /// Leaves out the bits of the current word that are at or above `end`.
    #[inline(always)]
    fn inside(&self, word: usize) -> usize {
        word & below(self.end.wrapping_sub(self.first))
    }
}

impl<'a, B: Storage, F: Fn(usize, usize) -> usize> Iterator for Scan<'a, B, F> {
    type Item = Found<'a, B>;

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        while self.left == 0 {
            // Skipping empty words is most of a search, so they are not masked.
            let mut word = 0;
            while word == 0 {
                if self.end.wrapping_sub(self.first) <= WORD_BITS {
                    return None;
                }
                self.first = self.first.wrapping_add(WORD_BITS);
                // SAFETY: More than a word was left, so this is the start of the next, below `end`.
                word = unsafe { self.read() };
            }
            self.left = self.inside(word);
        }
        let nr = self.first | self.left.trailing_zeros() as usize;
        self.left &= self.left.wrapping_sub(1);
        // SAFETY: By the type's invariants.
        Some(unsafe { Found::new(self.bitmap, nr) })
    }
}

/// Returns the runs of bits that are set after an exclusive or with `flip`.
#[inline(always)]
pub(super) fn runs(bitmap: &impl Storage, flip: usize) -> impl Iterator<Item = Range<usize>> + '_ {
    let find = move |from, flip| Scan::new(bitmap, from.., move |word, _| word ^ flip).next();
    let mut from = 0;
    core::iter::from_fn(move || {
        let start = find(from, flip)?.index();
        from = find(start.wrapping_add(1), !flip).map_or(bitmap.bits(), Found::index);
        Some(start..from)
    })
}

/// Returns each word's first bit number and its bits, without those past the end.
#[inline(always)]
pub(super) fn words(bitmap: &impl Storage) -> impl DoubleEndedIterator<Item = (usize, usize)> + '_ {
    (0..super::words_for(bitmap.bits())).filter_map(|index| {
        let (slot, inside) = word(bitmap, index)?;
        Some((index.wrapping_mul(WORD_BITS), load(slot) & inside))
    })
}

/// Returns how many bits are set. Only a last word that is not whole is masked.
#[inline(always)]
pub(super) fn weight(bitmap: &impl Storage) -> usize {
    let (whole, rest) = (bitmap.bits() / WORD_BITS, bitmap.bits() % WORD_BITS);
    // SAFETY: It is used for the whole words, and for the next one only if the bitmap has bits there.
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

/// Returns word `index` of `other`, in which what lies past its end is clear.
#[inline(always)]
pub(super) fn word_of(other: &impl Storage, index: usize) -> usize {
    word(other, index).map_or(0, |(slot, inside)| load(slot) & inside)
}

/// Returns the first bit from `start` on, and then round from 0, that `accept` takes of those
/// that are set after an exclusive or with `flip`.
#[inline(always)]
pub(super) fn find_wrap<'a, B: Storage>(
    bitmap: &'a B,
    start: usize,
    flip: usize,
    accept: impl Fn(Found<'a, B>) -> bool,
) -> Option<Found<'a, B>> {
    let first = |from| Scan::new(bitmap, from.., |word, _| word ^ flip).next();
    loop {
        let bit = match first(start) {
            // Stopping at `start` would cost a mask for each word, and spare only a failing search.
            None if start != 0 => first(0),
            found => found,
        }?;
        // Whoever was faster may have changed other bits too, so a retry loads the word again.
        if accept(bit) {
            return Some(bit);
        }
    }
}
