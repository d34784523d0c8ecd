// SPDX-License-Identifier: GPL-2.0

//! Compares the operations on whole bitmaps with C's, and tests prefixes, words and bit numbers.
//!
//! The bitmaps have random bits past their ends, which must be neither used nor changed.

use super::{Random, Search};
use crate::{report::faultless, support::*};
use core::{array, ops::Bound};
use katomic::{
    atomic::Relaxed,
    bitops::{words_for, Bit, BitWord, BitmapViewMut, DynBitmap, Found, OutOfRange},
};
use kernel::prelude::*;

/// Selects what `c_whole` in `support.c` runs. The two must have the same order.
#[derive(Clone, Copy, Debug)]
enum Whole {
    Zero,
    Fill,
    Set,
    Clear,
    Copy,
    And,
    Or,
    AndNot,
    Equal,
    Intersects,
    Subset,
}
use Whole::*;

const WORD_BITS: usize = usize::BITS as usize;
const LENGTHS: [usize; 14] = [0, 1, 7, 31, 32, 33, 63, 64, 65, 127, 128, 129, 200, 256];

/// Room for the longest bitmap, and a word past its end.
type Words = [usize; 256 / WORD_BITS + 1];

fn view(words: &mut Words, bits: usize) -> BitmapViewMut<'_> {
    assert!(words_for(bits) <= words.len());
    // SAFETY: There are enough words, and the view borrows them exclusively.
    unsafe { BitmapViewMut::from_raw(words.as_mut_ptr(), bits) }
}

fn c(which: Whole, a: &mut Words, b: &Words, start: usize, bits: usize) -> bool {
    assert!(words_for(start + bits) <= a.len());
    // SAFETY: Both arrays have `start + bits` bits, and C writes only to `a`.
    unsafe {
        c_whole(
            which as u32,
            a.as_mut_ptr(),
            b.as_ptr(),
            start as u32,
            bits as u32,
        )
    }
}

/// Returns the first `bits` bits of `head`, and the others of `tail`.
fn join(mut head: Words, bits: usize, mut tail: Words) -> Words {
    let rest = head.len() * WORD_BITS - bits;
    c(Clear, &mut head, &tail, bits, rest);
    c(Clear, &mut tail, &head, 0, bits);
    array::from_fn(|index| head[index] | tail[index])
}

fn random_words(random: &mut Random) -> Result<Words> {
    let words = random.words(256)?;
    Ok(array::from_fn(|index| words[index]))
}

/// Returns whether `which` does to the first `bits` bits of `a` what C does.
///
/// C has one length for both bitmaps, so it gets a shorter one padded with clear bits.
fn agrees(which: Whole, a: Words, bits: usize, mut b: Words, b_bits: usize) -> bool {
    let mut theirs = a;
    let mut length = bits;
    if matches!(which, Equal) && b_bits > bits {
        (theirs, length) = (join(a, bits, Words::default()), b_bits);
    }
    let padded = if b_bits < length {
        join(b, b_bits, Words::default())
    } else {
        b
    };
    let expected = c(which, &mut theirs, &padded, 0, length);

    let mut ours = a;
    let (mut map, other) = (view(&mut ours, bits), view(&mut b, b_bits));
    let mut result = false;
    match which {
        Zero => map.zero(),
        Fill => map.fill(),
        Set => result = map.set_range(..).is_err(),
        Clear => result = map.clear_range(..).is_err(),
        Copy => map.copy_from(&other),
        And => result = map.and(&other),
        Or => map.or(&other),
        AndNot => result = map.andnot(&other),
        Equal => result = map.equals(&other),
        Intersects => result = map.intersects(&other),
        Subset => result = map.is_subset(&other),
    }
    result == expected && ours == join(theirs, bits, a)
}

fn every_pair_of_lengths() -> Result<usize> {
    let (mut faults, mut random) = (0, Random(0x2545_f491_4f6c_dd1d));
    for (bits, b_bits) in LENGTHS.into_iter().flat_map(|a| LENGTHS.map(|b| (a, b))) {
        let [a, b, tail] = [
            random_words(&mut random)?,
            random_words(&mut random)?,
            random_words(&mut random)?,
        ];
        // Unrelated bitmaps are hardly ever equal or disjoint. So these two are, and each also
        // comes with one bit flipped.
        let (shared, none) = (bits.min(b_bits), Words::default());
        let short = join(join(a, shared, none), bits, a);
        let [equal, disjoint] =
            [a, a.map(|word| !word)].map(|b| join(join(b, shared, none), b_bits, tail));
        let nr = random.word() % b_bits.max(1);
        let flip = |mut words: Words| {
            words[nr / WORD_BITS] ^= 1 << (nr % WORD_BITS);
            words
        };
        for (a, b) in [
            (a, b),
            (short, equal),
            (a, equal),
            (short, flip(equal)),
            (a, disjoint),
            (a, flip(disjoint)),
        ] {
            for which in [
                Zero, Fill, Set, Clear, Copy, And, Or, AndNot, Equal, Intersects, Subset,
            ] {
                if !agrees(which, a, bits, b, b_bits) {
                    pr_info!("KTAP note {:?} of {} and {} bits\n", which, bits, b_bits);
                    faults += 1;
                }
            }
        }
    }
    Ok(faults)
}

fn every_range() -> Result<usize> {
    const BITS: usize = 200;
    let (mut faults, mut random) = (0, Random(7));
    for start in 0..=BITS + 1 {
        let before = random_words(&mut random)?;
        for end in 0..=BITS + 1 {
            let (mut ours, mut theirs) = ([before; 2], [before; 2]);
            let valid = start <= end && end <= BITS;
            if valid {
                c(Set, &mut theirs[0], &before, start, end - start);
                c(Clear, &mut theirs[1], &before, start, end - start);
            }
            ensure!(
                faults,
                view(&mut ours[0], BITS).set_range(start..end).is_ok() == valid,
                view(&mut ours[1], BITS).clear_range(start..end).is_ok() == valid,
                ours == theirs,
            );
        }
    }
    let mut map = <katomic::bitmap!(BITS)>::new();
    ensure!(
        faults,
        map.set_range(..=usize::MAX) == Err(OutOfRange),
        map.set_range((Bound::Excluded(usize::MAX), Bound::Unbounded)) == Err(OutOfRange),
        map.set_range(3..=BITS) == Err(OutOfRange),
        map.set_range((Bound::Excluded(3), Bound::Included(5)))
            .is_ok(),
        map.set_range(BITS - 1..).is_ok(),
        map.iter_ones().eq([4, 5, BITS - 1]),
    );
    Ok(faults)
}

fn every_prefix() -> Result<usize> {
    let (mut faults, mut random) = (0, Random(11));
    for bits in 0..=200 {
        let before = random_words(&mut random)?;
        let c = |which: Search| {
            // SAFETY: `before` has more than `bits` bits, which `c_search` only reads.
            unsafe { c_search(which as u32, before.as_ptr(), before.as_ptr(), bits, 0) }
        };
        let mut words = before;
        let map = view(&mut words, 200);
        let prefix = map.prefix(bits)?;
        ensure!(
            faults,
            prefix.find_first_bit().map_or(bits, Found::index) == c(Search::One),
            prefix.find_first_zero_bit().map_or(bits, Found::index) == c(Search::Zero),
            prefix.find_last_bit().map_or(bits, Found::index) == c(Search::Last),
            prefix.weight() == c(Search::Weight),
            core::iter::from_fn(|| prefix.find_and_set_bit()).count() == bits - c(Search::Weight),
            prefix.prefix(bits + 1).is_err(),
            map.prefix(201).is_err(),
            words == join(Words::default().map(|_| !0), bits, before),
        );
    }
    Ok(faults)
}

fn lent_words() -> Result<usize> {
    let mut faults = 0;
    let mut fixed = <katomic::bitmap!(WORD_BITS + 3)>::new();
    let mut dynamic = DynBitmap::new(WORD_BITS + 3, GFP_KERNEL)?;
    fixed.as_words_mut().copy_from_slice(&[0b101, 0b1010]);
    dynamic.view_mut().copy_from(&fixed);
    ensure!(
        faults,
        fixed.iter_ones().eq([0, 2, WORD_BITS + 1]),
        dynamic.equals(&fixed),
        dynamic.view_mut().as_words_mut() == [0b101, 0b10],
        DynBitmap::new(0, GFP_KERNEL)?.as_words().is_empty(),
        fixed.as_words().len() == 2,
    );
    dynamic.as_words()[1].store(1, Relaxed);
    ensure!(faults, dynamic.iter_ones().eq([0, 2, WORD_BITS]));
    Ok(faults)
}

fn bit_numbers() -> Result<usize> {
    let mut faults = 0;
    let (mut flags, map) = (BitWord::new(), DynBitmap::new(70, GFP_KERNEL)?);
    flags.__set_bit(5u32)?;
    map.set_bit(69u32)?;
    ensure!(
        faults,
        flags.test_bit(Bit::<5>),
        map.iter_ones().eq([69]),
        map.test_and_clear_bit(69i32) == Ok(true),
        map.wait_on_bit(69u32).is_ok(),
        map.set_bit(70u32) == Err(OutOfRange),
        map.set_bit(u32::MAX) == Err(OutOfRange),
        map.set_bit(-1i32) == Err(OutOfRange),
        map.wait_on_bit(i32::MIN) == Err(ERANGE),
        map.is_empty(),
    );
    // These compile only if a literal is a `usize`.
    for nr in 0..3 {
        ensure!(
            faults,
            map.set_bit(nr).is_ok(),
            nr.count_zeros() >= usize::BITS - 1
        );
    }
    ensure!(faults, map.set_bit(4_000_000_000).is_err());
    Ok(faults)
}

pub(super) fn run() {
    faultless(
        "whole-bitmap operations equal C's at every pair of lengths",
        every_pair_of_lengths(),
    );
    faultless(
        "ranges are set and cleared as in C, or refused",
        every_range(),
    );
    faultless("a prefix's searches stop where C's do", every_prefix());
    faultless("a bitmap lends its words", lent_words());
    faultless(
        "a bit number may be a u32, and a literal is a usize",
        bit_numbers(),
    );
}
