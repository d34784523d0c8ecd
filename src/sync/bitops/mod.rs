// SPDX-License-Identifier: GPL-2.0

//! Bit operations: everything in `Documentation/atomic_bitops.txt`, inline.
//!
//! Bits are numbered as in C: bit `n` is bit `n % usize::BITS` of word `n / usize::BITS`.
//!
//! The range of a bit number is always checked. Its type decides when, and what an operation
//! returns:
//!
//! | Bit number | It is checked | The operation returns |
//! | --- | --- | --- |
//! | [`Bit<N>`](Bit), only for a [`Bitmap`] | when the module is built | its plain result |
//! | `usize`, `u32` or `i32` | at run time | a `Result<_, OutOfRange>` |
//! | [`Found`], for a [`Bitmap`] of the same size | by the search | its plain result |
//! | [`Found`], for a view or a [`DynBitmap`] | again at run time | a `Result<_, OutOfRange>` |
//!
//! The methods of a [`Found`] itself need no check, whichever kind of bitmap it came from.
//!
//! # Searching while others write
//!
//! Searches and iterators read the bitmap a word at a time, with unordered loads. A bit that does
//! not change meanwhile is seen correctly, and a bit that changes may be seen with either value.
//! What a loop sees of its own writes depends on the iterator:
//!
//! - The iterators over single bits load their first word when they are created, and each later
//!   word when they reach it. They then work from that copy. So unlike C's `for_each_set_bit()`,
//!   they do not see what the loop writes to the current word, but they do see its writes to later
//!   words.
//! - `iter_ones_wrap` and `iter_zeros_wrap` do the same, in two passes. The second pass starts at
//!   bit 0 when the first has ended, and loads the word that the two passes share again.
//! - `iter_one_ranges` and `iter_zero_ranges` keep no copy. Each step searches afresh from the end
//!   of the previous range, so it sees every write of the loop from that bit on, even in the same
//!   word.
//!
//! `equals`, `intersects` and `is_subset` read their bitmaps as a search does, and so do
//! `copy_from`, `and`, `or` and `andnot` their argument.
//!
//! A search that starts past the end finds nothing, unless it is one that wraps around. That kind
//! then searches the whole bitmap from bit 0.
//!
//! # Examples
//!
//! ```
//! use katomic::bitops::{Bit, BitWord, OutOfRange};
//!
//! const BUSY: Bit<0> = Bit;
//!
//! let flags = BitWord::new();
//! assert!(!flags.test_and_set_bit_lock(BUSY));
//! flags.clear_bit_unlock(BUSY);
//!
//! let slots = <katomic::bitmap!(100)>::new();
//! slots.set_bit(99)?;
//! assert_eq!(slots.test_and_clear_bit(99), Ok(true));
//! assert_eq!(slots.set_bit(100), Err(OutOfRange));
//!
//! let tag = slots.find_and_set_bit().ok_or(EBUSY)?;
//! assert!(slots.iter_ones().eq([tag.index()]));
//! slots.clear_bit(tag);
//! ```

#[macro_use]
mod methods;
#[macro_use]
mod blocking;
#[macro_use]
mod search_methods;
#[macro_use]
mod whole;
mod debug;
mod dynamic;
mod found;
mod index;
mod number;
mod search;
mod view;

pub use blocking::BitSpinGuard;
pub use dynamic::DynBitmap;
pub use found::Found;
pub use index::{Bit, BitIndex, BitStorage, OutOfRange};
pub use view::{BitmapView, BitmapViewMut};

use crate::{
    arch::{same_layout, Long},
    sync::{atomic::Atomic, wait::Sleep},
};
use core::slice;
use index::RawBitmap;
use kernel::{bindings, ffi::c_ulong, static_assert};
use methods::prelude::*;
use search_methods::prelude::*;

/// Returns how many words hold `bits` bits. C: `BITS_TO_LONGS()`.
#[doc(alias = "BITS_TO_LONGS")]
#[inline]
pub const fn words_for(bits: usize) -> usize {
    bits.div_ceil(usize::BITS as usize)
}

/// Expands to the type of a [`Bitmap`](crate::bitops::Bitmap) with the given number of bits.
///
/// C: `DECLARE_BITMAP()`.
#[doc(alias = "DECLARE_BITMAP")]
#[macro_export]
macro_rules! bitmap {
    ($bits:expr) => {
        $crate::bitops::Bitmap<{ $bits }, { $crate::bitops::words_for($bits) }>
    };
}

/// One `unsigned long` of flags.
pub type BitWord = Bitmap<{ usize::BITS as usize }, 1>;

/// A bitmap of `BITS` bits, with the layout of C's `unsigned long [WORDS]`.
///
/// Write the type with [`bitmap!`], which computes `WORDS`.
#[repr(transparent)]
pub struct Bitmap<const BITS: usize, const WORDS: usize>([Slot<Long>; WORDS]);

static_assert!(same_layout::<BitWord, c_ulong>());
static_assert!(usize::BITS == bindings::BITS_PER_LONG);

// SAFETY: A bitmap holds only integers, and every access to them through `&self` is atomic.
unsafe impl<const BITS: usize, const WORDS: usize> Sync for Bitmap<BITS, WORDS> {}

// SAFETY: A bitmap holds only integers, and all zeros is the bitmap with every bit clear.
unsafe impl<const BITS: usize, const WORDS: usize> pin_init::Zeroable for Bitmap<BITS, WORDS> {}

impl<const BITS: usize, const WORDS: usize> BitStorage for Bitmap<BITS, WORDS> {}

// SAFETY: `base` points to the `WORDS` slots of `self.0`, and `bits` fails the build unless `WORDS`
// is the number of words that `BITS` bits need.
unsafe impl<const BITS: usize, const WORDS: usize> RawBitmap for Bitmap<BITS, WORDS> {
    #[inline(always)]
    fn base(&self) -> *mut Long {
        self.0.as_ptr().cast_mut().cast()
    }

    #[inline(always)]
    fn bits(&self) -> usize {
        const { assert!(WORDS == words_for(BITS), "WORDS does not match BITS") };
        BITS
    }
}

impl<const BITS: usize, const WORDS: usize> Bitmap<BITS, WORDS> {
    /// Creates a bitmap with every bit clear.
    #[inline]
    pub const fn new() -> Self {
        Self([const { Slot::new(0) }; WORDS])
    }

    /// Views an `unsigned long` of flags or a `DECLARE_BITMAP()` of `BITS` bits that C owns.
    ///
    /// # Safety
    ///
    /// For all of `'a`, `ptr` must be aligned and valid for reads and writes of `WORDS` words, and
    /// every other access that could race with one through the result must be atomic.
    #[inline(always)]
    pub unsafe fn from_ptr<'a>(ptr: *mut usize) -> &'a Self {
        // SAFETY: A `Bitmap` has the layout of `WORDS` words. The caller guarantees that they are
        // aligned and valid for `'a`, and that concurrent accesses to them are atomic.
        unsafe { &*ptr.cast() }
    }

    /// Returns the address of the first word, for C's bit operations.
    #[inline(always)]
    pub fn as_ptr(&self) -> *mut usize {
        self.base().cast()
    }

    /// Returns a view, for code that takes bitmaps of any length.
    #[inline(always)]
    pub fn view(&self) -> BitmapView<'_> {
        self.as_view()
    }

    atomic_methods!();
    search_methods!();
    blocking_methods!();
    whole_methods!();
    exclusive_methods!();
    exclusive_whole_methods!();
}

impl BitWord {
    /// Views the word as an atomic integer, to change several flags in one operation such as
    /// [`set_mask_bits`](Atomic::set_mask_bits) or [`bit_clear_unless`](Atomic::bit_clear_unless).
    #[inline(always)]
    pub fn as_atomic(&self) -> &Atomic<usize> {
        // SAFETY: The result borrows `self`, which is one aligned word. Every value of it is a
        // valid `usize`, and every access through `&self` is atomic.
        unsafe { Atomic::from_ptr(self.as_ptr()) }
    }
}

impl<const BITS: usize, const WORDS: usize> Default for Bitmap<BITS, WORDS> {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}
