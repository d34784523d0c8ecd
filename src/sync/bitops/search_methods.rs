// SPDX-License-Identifier: GPL-2.0

//! The searches, written once for bitmaps and their views.

/// What the macro's expansion needs in scope, besides the prelude of `methods`.
pub(super) mod prelude {
    pub(in crate::sync::bitops) use crate::{
        arch::{Int, Op, Word},
        sync::bitops::search::Scan,
    };
    pub(in crate::sync::bitops) use core::{
        iter::once,
        ops::{Range, RangeBounds},
    };
}

macro_rules! search_methods {
    () => {
        /// Returns the set bits, lowest first.
        ///
        /// C: `for_each_set_bit()`.
        #[doc(alias("for_each_set_bit"))]
        #[inline(always)]
        pub fn iter_ones(&self) -> impl Iterator<Item = Found<'_, Self>> {
            self.iter_ones_in(..)
        }

        /// Returns the clear bits, lowest first.
        ///
        /// C: `for_each_clear_bit()`.
        #[doc(alias("for_each_clear_bit"))]
        #[inline(always)]
        pub fn iter_zeros(&self) -> impl Iterator<Item = Found<'_, Self>> {
            self.iter_zeros_in(..)
        }

        /// Returns the set bits in the part of `range` that the bitmap has.
        ///
        /// C: `for_each_set_bit_from()`.
        #[doc(alias("for_each_set_bit_from"))]
        #[inline(always)]
        pub fn iter_ones_in(
            &self,
            range: impl RangeBounds<usize>,
        ) -> impl Iterator<Item = Found<'_, Self>> {
            Scan::new(self, range, |word, _| word)
        }

        /// Returns the clear bits in the part of `range` that the bitmap has.
        ///
        /// C: `for_each_clear_bit_from()`.
        #[doc(alias("for_each_clear_bit_from"))]
        #[inline(always)]
        pub fn iter_zeros_in(
            &self,
            range: impl RangeBounds<usize>,
        ) -> impl Iterator<Item = Found<'_, Self>> {
            Scan::new(self, range, |word, _| !word)
        }

        /// Returns the set bits from `start` on, and then those before it.
        ///
        /// C: `for_each_set_bit_wrap()`.
        #[doc(alias("for_each_set_bit_wrap"))]
        #[inline(always)]
        pub fn iter_ones_wrap(&self, start: usize) -> impl Iterator<Item = Found<'_, Self>> {
            let before = once(..start).flat_map(|range| self.iter_ones_in(range));
            Iterator::chain(self.iter_ones_in(start..), before)
        }

        /// Returns the clear bits from `start` on, and then those before it.
        #[inline(always)]
        pub fn iter_zeros_wrap(&self, start: usize) -> impl Iterator<Item = Found<'_, Self>> {
            let before = once(..start).flat_map(|range| self.iter_zeros_in(range));
            Iterator::chain(self.iter_zeros_in(start..), before)
        }

        /// Returns the bits that are set in `other` too. It may have another length.
        ///
        /// C: `for_each_and_bit()`.
        #[doc(alias("for_each_and_bit", "find_first_and_bit"))]
        #[inline(always)]
        pub fn iter_ones_and<'a>(
            &'a self,
            other: &'a impl Storage,
        ) -> impl Iterator<Item = Found<'a, Self>> {
            Scan::new(self, .., |word, index| word & search::word_of(other, index))
        }

        /// Returns the set bits that are not set in `other`.
        ///
        /// C: `for_each_andnot_bit()`.
        #[doc(alias("for_each_andnot_bit"))]
        #[inline(always)]
        pub fn iter_ones_andnot<'a>(
            &'a self,
            other: &'a impl Storage,
        ) -> impl Iterator<Item = Found<'a, Self>> {
            Scan::new(self, .., |word, index| {
                word & !search::word_of(other, index)
            })
        }

        /// Returns the bits of this bitmap that are set here or in `other`.
        ///
        /// C: `for_each_or_bit()`.
        #[doc(alias("for_each_or_bit"))]
        #[inline(always)]
        pub fn iter_ones_or<'a>(
            &'a self,
            other: &'a impl Storage,
        ) -> impl Iterator<Item = Found<'a, Self>> {
            Scan::new(self, .., |word, index| word | search::word_of(other, index))
        }

        /// Returns the runs of set bits.
        ///
        /// C: `for_each_set_bitrange()`.
        #[doc(alias("for_each_set_bitrange"))]
        #[inline(always)]
        pub fn iter_one_ranges(&self) -> impl Iterator<Item = Range<usize>> + '_ {
            search::runs(self, 0)
        }

        /// Returns the runs of clear bits.
        ///
        /// C: `for_each_clear_bitrange()`.
        #[doc(alias("for_each_clear_bitrange"))]
        #[inline(always)]
        pub fn iter_zero_ranges(&self) -> impl Iterator<Item = Range<usize>> + '_ {
            search::runs(self, !0)
        }

        /// Returns the lowest set bit.
        ///
        /// C: `find_first_bit()`.
        #[inline(always)]
        pub fn find_first_bit(&self) -> Option<Found<'_, Self>> {
            self.iter_ones().next()
        }

        /// Returns the lowest clear bit.
        ///
        /// C: `find_first_zero_bit()`.
        #[inline(always)]
        pub fn find_first_zero_bit(&self) -> Option<Found<'_, Self>> {
            self.iter_zeros().next()
        }

        /// Returns the lowest set bit at or above `start`.
        ///
        /// C: `find_next_bit()`.
        #[inline(always)]
        pub fn find_next_bit(&self, start: usize) -> Option<Found<'_, Self>> {
            self.iter_ones_in(start..).next()
        }

        /// Returns the lowest clear bit at or above `start`.
        ///
        /// C: `find_next_zero_bit()`.
        #[inline(always)]
        pub fn find_next_zero_bit(&self, start: usize) -> Option<Found<'_, Self>> {
            self.iter_zeros_in(start..).next()
        }

        /// Returns the lowest set bit at or above `start`, or else the lowest of all.
        ///
        /// C: `find_next_bit_wrap()`.
        #[inline(always)]
        pub fn find_next_bit_wrap(&self, start: usize) -> Option<Found<'_, Self>> {
            search::find_wrap(self, start, 0, |_| true)
        }

        /// Returns the lowest bit at or above `start` that is set in `other` too.
        ///
        /// C: `find_next_and_bit()`.
        #[inline(always)]
        pub fn find_next_and_bit(
            &self,
            other: &impl Storage,
            start: usize,
        ) -> Option<Found<'_, Self>> {
            Scan::new(self, start.., |word, index| {
                word & search::word_of(other, index)
            })
            .next()
        }

        /// Returns the highest set bit.
        ///
        /// C: `find_last_bit()`.
        #[inline(always)]
        pub fn find_last_bit(&self) -> Option<Found<'_, Self>> {
            let (first, word) = search::words(self).rfind(|&(_, word)| word != 0)?;
            // SAFETY: `words` gives only bits of the bitmap.
            Some(unsafe { Found::new(self, first | word.ilog2() as usize) })
        }

        /// Returns the set bit that has `n` others below it.
        ///
        /// C: `find_nth_bit()`.
        #[inline(always)]
        pub fn find_nth_bit(&self, mut n: usize) -> Option<Found<'_, Self>> {
            let (first, word) = search::words(self).find(|&(_, word)| {
                let later = n.checked_sub(word.count_ones() as usize);
                n = later.unwrap_or(n);
                later.is_none()
            })?;
            let rest = (0..n).fold(word, |word, _| word & word.wrapping_sub(1));
            // SAFETY: `words` gives only bits of the bitmap, and this word has more than `n`.
            Some(unsafe { Found::new(self, first | rest.trailing_zeros() as usize) })
        }

        /// Returns how many bits are set.
        ///
        /// C: `bitmap_weight()`.
        #[doc(alias("bitmap_weight"))]
        #[inline(always)]
        pub fn weight(&self) -> usize {
            search::weight(self)
        }

        /// Returns whether no bit is set.
        ///
        /// C: `bitmap_empty()`.
        #[doc(alias("bitmap_empty"))]
        #[inline(always)]
        pub fn is_empty(&self) -> bool {
            self.find_first_bit().is_none()
        }

        /// Returns whether every bit is set.
        ///
        /// C: `bitmap_full()`.
        #[doc(alias("bitmap_full"))]
        #[inline(always)]
        pub fn is_full(&self) -> bool {
            self.find_first_zero_bit().is_none()
        }

        /// Sets the lowest clear bit, and returns it. No other caller gets the same one.
        ///
        /// `None` says that each word was full when it was read. As in C, several words need not
        /// all have been full at one moment.
        ///
        /// Ordering: full on success, none on failure.
        #[must_use]
        #[inline(always)]
        pub fn find_and_set_bit(&self) -> Option<Found<'_, Self>> {
            self.find_and_set_bit_wrap(0)
        }

        /// As [`find_and_set_bit`](Self::find_and_set_bit), but it looks from `hint` on, and then
        /// round from 0. Any hint will do; CPUs with different ones seldom meet.
        #[must_use]
        #[inline(always)]
        pub fn find_and_set_bit_wrap(&self, hint: usize) -> Option<Found<'_, Self>> {
            search::find_wrap(self, hint, !0, |bit| !bit.test_and_set_bit())
        }

        /// As [`find_and_set_bit_wrap`](Self::find_and_set_bit_wrap), to be released by
        /// `clear_bit_unlock`.
        ///
        /// Ordering: acquire on success, none on failure.
        #[must_use]
        #[inline(always)]
        pub fn find_and_set_bit_lock(&self, hint: usize) -> Option<Found<'_, Self>> {
            search::find_wrap(self, hint, !0, |bit| !bit.test_and_set_bit_lock())
        }

        /// Clears the lowest set bit, and returns it. No other caller gets the same one.
        ///
        /// Ordering: full on success, none on failure.
        #[must_use]
        #[inline(always)]
        pub fn find_and_clear_bit(&self) -> Option<Found<'_, Self>> {
            self.find_and_clear_bit_wrap(0)
        }

        /// As [`find_and_clear_bit`](Self::find_and_clear_bit), but it looks from `hint` on, and
        /// then round from 0.
        #[must_use]
        #[inline(always)]
        pub fn find_and_clear_bit_wrap(&self, hint: usize) -> Option<Found<'_, Self>> {
            search::find_wrap(self, hint, 0, Found::test_and_clear_bit)
        }

        /// Clears word `index` at once, and returns the bits that it had.
        ///
        /// C: `xchg(&bitmap[index], 0)`. Ordering: full.
        #[inline(always)]
        pub fn take_word(&self, index: usize) -> Result<usize, OutOfRange> {
            let (slot, inside) = search::word(self, index).ok_or(OutOfRange)?;
            let slot = slot.for_update::<Full>();
            // The rest of a last word may be someone else's.
            let old = match inside {
                usize::MAX => Long::xchg::<Full>(slot, 0),
                _ => Long::fetch::<Full>(slot, Op::AndNot(inside as Long)).0,
            };
            Ok(old as usize & inside)
        }

        /// Takes each word that has a set bit as [`take_word`](Self::take_word) does, and calls `f`
        /// with the bits that it had.
        #[inline(always)]
        pub fn take_each<'a>(&'a self, mut f: impl FnMut(Found<'a, Self>)) {
            for (first, _) in search::words(self).filter(|&(_, word)| word != 0) {
                let mut left = self.take_word(first / search::WORD_BITS).unwrap_or(0);
                while left != 0 {
                    // SAFETY: `take_word` returns only bits of the bitmap.
                    f(unsafe { Found::new(self, first | left.trailing_zeros() as usize) });
                    left &= left.wrapping_sub(1);
                }
            }
        }
    };
}
