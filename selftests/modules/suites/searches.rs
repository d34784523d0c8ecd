// SPDX-License-Identifier: GPL-2.0

//! Compares the bitmap searches with C's, on random bitmaps from a fixed seed. The bitmaps also
//! have random bits past their ends, which a search must ignore.

#[path = "whole_bitmaps.rs"]
mod whole_bitmaps;

use crate::{report::faultless, support::*};
use core::iter::successors;
use katomic::bitops::{BitmapView, DynBitmap, Found, OutOfRange};
use kernel::prelude::*;

/// Selects the search that `c_search` in `support.c` runs. The two must have the same order.
#[derive(Clone, Copy)]
enum Search {
    One,
    Zero,
    Wrap,
    And,
    AndNot,
    Or,
    Nth,
    Last,
    Weight,
}

struct Random(u64);

impl Random {
    fn word(&mut self) -> usize {
        self.0 ^= self.0 << 13;
        self.0 ^= self.0 >> 7;
        self.0 ^= self.0 << 17;
        self.0 as usize
    }

    /// Returns the words of a random bitmap. Each word is empty, full, sparse, dense or about half
    /// set.
    fn words(&mut self, bits: usize) -> Result<KVec<usize>> {
        let mut words = KVec::new();
        for _ in 0..=bits / usize::BITS as usize {
            let sparse = self.word() & self.word() & self.word() & self.word();
            let kinds = [0, !0, sparse, !sparse, self.word()];
            words.push(kinds[self.word() % kinds.len()], GFP_KERNEL)?;
        }
        Ok(words)
    }
}

fn agree(bits: usize, random: &mut Random) -> Result<usize> {
    let mut faults = 0;
    let (mut first, mut second) = (random.words(bits)?, random.words(bits)?);
    let (p, q) = (first.as_mut_ptr(), second.as_mut_ptr());
    // SAFETY: `first` and `second` each hold at least `bits` bits and outlive the views. Only this
    // thread accesses them.
    let (a, b) = unsafe { (BitmapView::from_raw(p, bits), BitmapView::from_raw(q, bits)) };
    let c = |which: Search, n| {
        // SAFETY: `p` and `q` each point to at least `bits` bits, which `c_search` only reads.
        let result = unsafe { c_search(which as u32, p, q, bits, n) };
        (result < bits || matches!(which, Search::Weight)).then_some(result)
    };
    let all = |which, start| successors(c(which, start), move |&nr| c(which, nr + 1));
    let index = |found: Option<Found<'_, BitmapView<'_>>>| found.map(Found::index);

    for start in 0..=bits + 1 {
        ensure!(
            faults,
            index(a.find_next_bit(start)) == c(Search::One, start),
            index(a.find_next_zero_bit(start)) == c(Search::Zero, start),
            index(a.find_next_bit_wrap(start)) == c(Search::Wrap, start.min(bits)),
            index(a.find_next_and_bit(&b, start)) == c(Search::And, start),
            index(a.find_nth_bit(start)) == c(Search::Nth, start),
        );
    }
    let [start, end] = [(); 2].map(|()| random.word() % bits.saturating_add(2));
    let wrapped = |which| {
        Iterator::chain(
            all(which, start),
            all(which, 0).take_while(|&nr| nr < start),
        )
    };
    let mut ends = a.iter_one_ranges().map(|run| run.end);
    ensure!(
        faults,
        a.iter_ones().eq(all(Search::One, 0)),
        a.iter_zeros().eq(all(Search::Zero, 0)),
        a.iter_ones_in(start..end)
            .eq(all(Search::One, start).take_while(|&nr| nr < end)),
        a.iter_zeros_in(start..=end)
            .eq(all(Search::Zero, start).take_while(|&nr| nr <= end)),
        a.iter_ones_wrap(start).eq(wrapped(Search::One)),
        a.iter_zeros_wrap(start).eq(wrapped(Search::Zero)),
        a.iter_ones_and(&b).eq(all(Search::And, 0)),
        a.iter_ones_andnot(&b).eq(all(Search::AndNot, 0)),
        a.iter_ones_or(&b).eq(all(Search::Or, 0)),
        a.iter_one_ranges().flatten().eq(all(Search::One, 0)),
        a.iter_zero_ranges().flatten().eq(all(Search::Zero, 0)),
        ends.all(|end| a.test_bit(end) != Ok(true)),
        index(a.find_last_bit()) == c(Search::Last, 0),
        Some(a.weight()) == c(Search::Weight, 0),
        a.is_empty() == c(Search::One, 0).is_none(),
        a.is_full() == c(Search::Zero, 0).is_none(),
        a.find_next_bit(usize::MAX).is_none(),
    );

    let (weight, mut taken) = (a.weight(), 0);
    let stray = |words: &[usize]| {
        words
            .last()
            .map(|word| word >> (bits % usize::BITS as usize))
    };
    // SAFETY: `p` points to the words of `first`, which has that many. Each slice is passed
    // straight to `stray`, so nothing writes the words while it is borrowed.
    let words = || unsafe { core::slice::from_raw_parts(p, bits / usize::BITS as usize + 1) };
    let before = stray(words());
    a.take_each(|bit| taken += usize::from(!bit.test_bit()));
    let claimed = core::iter::from_fn(|| a.find_and_set_bit_lock(start)).count();
    ensure!(
        faults,
        taken == weight,
        claimed == bits,
        stray(words()) == before
    );
    Ok(faults)
}

fn every_length() -> Result<usize> {
    let mut random = Random(0x9e37_79b9_7f4a_7c15);
    Iterator::chain(0..=200, [1000, 4096, 4097])
        .map(|bits| agree(bits, &mut random))
        .sum()
}

fn limits() -> Result<usize> {
    let mut faults = 0;
    let (mut short, long) = (
        DynBitmap::new(70, GFP_KERNEL)?,
        <katomic::bitmap!(200)>::new(),
    );
    long.assign_bit(150, true)?;
    long.assign_bit(69, true)?;
    short.view_mut().__set_bit(69)?;
    let far = long.find_last_bit().ok_or(ENOENT)?;
    ensure!(
        faults,
        long.test_bit(far),
        short.set_bit(far) == Err(OutOfRange),
        short.assign_bit(70, true) == Err(OutOfRange),
        short.take_word(70usize.div_ceil(usize::BITS as usize)) == Err(OutOfRange),
        short.bit_spin_lock(70).is_err(),
        short.wait_on_bit(70) == Err(ERANGE),
        short.wake_up_bit(usize::MAX) == Err(OutOfRange),
        long.iter_ones_and(&short).eq([69]),
        short.iter_ones_or(&long).eq([69]),
        short
            .find_and_clear_bit_wrap(usize::MAX)
            .is_some_and(|bit| bit == 69),
        short.is_empty(),
        DynBitmap::new(0, GFP_KERNEL)?.find_and_set_bit().is_none(),
        DynBitmap::new(1 << 31, GFP_KERNEL).err() == Some(EINVAL),
    );
    Ok(faults)
}

pub(crate) fn run() {
    faultless(
        "searches equal C's at every length and start",
        every_length(),
    );
    faultless("what is past the end is refused or not found", limits());
    whole_bitmaps::run();
}
