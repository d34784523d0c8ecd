// SPDX-License-Identifier: GPL-2.0

//! The searches, as a macro that expands in the `impl` of each bitmap type.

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
        /// Returns an iterator over the set bits, lowest first.
        ///
        /// It works from a copy of the current word, so it
        /// [does not see](crate::bitops#searching-while-others-write) the loop's writes to that
        /// word.
        ///
        /// C: `for_each_set_bit()`.
        #[doc(alias("for_each_set_bit"))]
        #[inline(always)]
        pub fn iter_ones(&self) -> impl Iterator<Item = Found<'_, Self>> {
            self.iter_ones_in(..)
        }

        /// Returns an iterator over the clear bits, lowest first.
        ///
        /// It works from a copy of the current word, so it
        /// [does not see](crate::bitops#searching-while-others-write) the loop's writes to that
        /// word.
        ///
        /// C: `for_each_clear_bit()`.
        #[doc(alias("for_each_clear_bit"))]
        #[inline(always)]
        pub fn iter_zeros(&self) -> impl Iterator<Item = Found<'_, Self>> {
            self.iter_zeros_in(..)
        }

        /// Returns the set bits in `range`. Any part of the range past the bitmap's end is ignored.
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

        /// Returns the clear bits in `range`. Any part of the range past the bitmap's end is
        /// ignored.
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

        /// Returns the bits that are set in both `self` and `other`.
        ///
        /// The lengths may differ: bits past the end of `other` count as clear.
        ///
        /// C: `for_each_and_bit()`.
        #[doc(alias("for_each_and_bit", "find_first_and_bit"))]
        #[inline(always)]
        pub fn iter_ones_and<'a>(
            &'a self,
            other: &'a impl BitStorage,
        ) -> impl Iterator<Item = Found<'a, Self>> {
            Scan::new(self, .., |word, index| word & search::word_of(other, index))
        }

        /// Returns the bits that are set in `self` and not in `other`.
        ///
        /// The lengths may differ: bits past the end of `other` count as clear.
        ///
        /// C: `for_each_andnot_bit()`.
        #[doc(alias("for_each_andnot_bit"))]
        #[inline(always)]
        pub fn iter_ones_andnot<'a>(
            &'a self,
            other: &'a impl BitStorage,
        ) -> impl Iterator<Item = Found<'a, Self>> {
            Scan::new(self, .., |word, index| {
                word & !search::word_of(other, index)
            })
        }

        /// Returns the bits that are set in `self` or in `other`, up to the length of `self`.
        ///
        /// C: `for_each_or_bit()`.
        #[doc(alias("for_each_or_bit"))]
        #[inline(always)]
        pub fn iter_ones_or<'a>(
            &'a self,
            other: &'a impl BitStorage,
        ) -> impl Iterator<Item = Found<'a, Self>> {
            Scan::new(self, .., |word, index| word | search::word_of(other, index))
        }

        /// Returns each run of consecutive set bits as a range, lowest first.
        ///
        /// Each step searches afresh from the end of the previous range. So unlike `iter_ones`, it
        /// sees the loop's writes from that bit on, even in the same word.
        ///
        /// C: `for_each_set_bitrange()`.
        #[doc(alias("for_each_set_bitrange"))]
        #[inline(always)]
        pub fn iter_one_ranges(&self) -> impl Iterator<Item = Range<usize>> + '_ {
            search::runs(self, 0)
        }

        /// Returns each run of consecutive clear bits as a range, lowest first.
        ///
        /// Each step searches afresh from the end of the previous range. So unlike `iter_zeros`, it
        /// sees the loop's writes from that bit on, even in the same word.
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

        /// Returns the lowest bit at or above `start` that is set in both `self` and `other`.
        ///
        /// C: `find_next_and_bit()`.
        #[inline(always)]
        pub fn find_next_and_bit(
            &self,
            other: &impl BitStorage,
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
            // SAFETY: `word` is not zero, so `ilog2` is the position of one of its set bits, and
            // `words` has masked out the bits past the end of the bitmap.
            Some(unsafe { Found::new(self, first | word.ilog2() as usize) })
        }

        /// Returns the `n`th set bit, counting from 0.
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
            // SAFETY: `word` has more than `n` set bits, so `rest` still has one of them, and
            // `words` has masked out the bits past the end of the bitmap.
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

        /// Atomically sets the lowest clear bit, and returns it. Concurrent callers get different
        /// bits.
        ///
        /// `None` means that each word was full when it was read. As with such a loop in C, a
        /// bitmap of several words need not have been full at any one moment.
        ///
        /// Ordering: full on success, none on failure.
        #[must_use]
        #[inline(always)]
        pub fn find_and_set_bit(&self) -> Option<Found<'_, Self>> {
            self.find_and_set_bit_wrap(0)
        }

        /// Like [`find_and_set_bit`](Self::find_and_set_bit), but searches from bit `hint` and
        /// wraps around to bit 0.
        ///
        /// Any hint is valid, even one past the end. CPUs that use different hints seldom contend
        /// for the same bit.
        #[must_use]
        #[inline(always)]
        pub fn find_and_set_bit_wrap(&self, hint: usize) -> Option<Found<'_, Self>> {
            search::find_wrap(self, hint, !0, |bit| !bit.test_and_set_bit())
        }

        /// Like [`find_and_set_bit_wrap`](Self::find_and_set_bit_wrap), but takes the bit as a
        /// lock, with `test_and_set_bit_lock`. Release it with `clear_bit_unlock`.
        ///
        /// Ordering: acquire on success, none on failure.
        #[must_use]
        #[inline(always)]
        pub fn find_and_set_bit_lock(&self, hint: usize) -> Option<Found<'_, Self>> {
            search::find_wrap(self, hint, !0, |bit| !bit.test_and_set_bit_lock())
        }

        /// Atomically clears the lowest set bit, and returns it. Concurrent callers get different
        /// bits.
        ///
        /// Ordering: full on success, none on failure.
        #[must_use]
        #[inline(always)]
        pub fn find_and_clear_bit(&self) -> Option<Found<'_, Self>> {
            self.find_and_clear_bit_wrap(0)
        }

        /// Like [`find_and_clear_bit`](Self::find_and_clear_bit), but searches from bit `hint` and
        /// wraps around to bit 0.
        #[must_use]
        #[inline(always)]
        pub fn find_and_clear_bit_wrap(&self, hint: usize) -> Option<Found<'_, Self>> {
            search::find_wrap(self, hint, 0, Found::test_and_clear_bit)
        }

        /// Atomically clears word `index`, and returns the bits that were set in it.
        ///
        /// In a partial last word, the bits past the end of the bitmap are neither cleared nor
        /// returned.
        ///
        /// C: `xchg(&bitmap[index], 0)`. Ordering: full.
        #[inline(always)]
        pub fn take_word(&self, index: usize) -> Result<usize, OutOfRange> {
            let (slot, inside) = search::word(self, index).ok_or(OutOfRange)?;
            let slot = slot.for_update::<Full>();
            // The bits of the last word that lie past the end may belong to someone else.
            let old = match inside {
                usize::MAX => Long::xchg::<Full>(slot, 0),
                _ => Long::fetch::<Full>(slot, Op::AndNot(inside as Long)).0,
            };
            Ok(old as usize & inside)
        }

        /// Clears each word that is not zero with [`take_word`](Self::take_word), and calls `f`
        /// once for each bit that was set in it.
        #[inline(always)]
        pub fn take_each<'a>(&'a self, mut f: impl FnMut(Found<'a, Self>)) {
            for (first, _) in search::words(self).filter(|&(_, word)| word != 0) {
                let mut left = self.take_word(first / search::WORD_BITS).unwrap_or(0);
                while left != 0 {
                    // SAFETY: `left` is not zero, and `take_word` has masked out the bits past the
                    // end of the bitmap.
                    f(unsafe { Found::new(self, first | left.trailing_zeros() as usize) });
                    left &= left.wrapping_sub(1);
                }
            }
        }
    };
}
