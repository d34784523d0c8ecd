// SPDX-License-Identifier: GPL-2.0

//! Bit operations: everything in `Documentation/atomic_bitops.txt`, inline.
//!
//! Bits are numbered as in C: bit `n` is bit `n % usize::BITS` of word `n / usize::BITS`.
//!
//! | Index | Checked | Result |
//! | --- | --- | --- |
//! | [`Bit<N>`](Bit) | when the module is built | the operation's own |
//! | `usize` | at run time | wrapped in `Result<_, OutOfRange>` |
//! | [`Found`], from a search | by the search | the operation's own |
//!
//! # Searching while others write
//!
//! A search or an iterator loads each word once, when it comes to it, and orders nothing. So it sees
//! every bit that keeps its value meanwhile, and either value of one that changes. Unlike C's
//! `for_each_set_bit()`, it does not see what the loop itself does to the current word. A search
//! that starts past the end finds nothing.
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
mod debug;
mod dynamic;
mod found;
mod index;
mod search;
mod view;

pub use blocking::BitSpinGuard;
pub use dynamic::DynBitmap;
pub use found::Found;
pub use index::{Bit, BitIndex, OutOfRange, Storage};
pub use view::{BitmapView, BitmapViewMut};

use crate::{
    arch::Long,
    sync::{atomic::Atomic, same_layout, wait::Sleep},
};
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

/// Names the type of a [`Bitmap`](crate::bitops::Bitmap) of that many bits. C: `DECLARE_BITMAP()`.
#[doc(alias = "DECLARE_BITMAP")]
#[macro_export]
macro_rules! bitmap {
    ($bits:expr) => {
        $crate::bitops::Bitmap<{ $bits }, { $crate::bitops::words_for($bits) }>
    };
}

/// One `unsigned long` of flags.
pub type BitWord = Bitmap<{ usize::BITS as usize }, 1>;

/// `BITS` bits with the layout of C's `unsigned long [WORDS]`. [`bitmap!`] fills in `WORDS`.
#[repr(transparent)]
pub struct Bitmap<const BITS: usize, const WORDS: usize>([Slot<Long>; WORDS]);

static_assert!(same_layout::<BitWord, c_ulong>());
static_assert!(usize::BITS == bindings::BITS_PER_LONG);

// SAFETY: Every access through `&self` is atomic.
unsafe impl<const BITS: usize, const WORDS: usize> Sync for Bitmap<BITS, WORDS> {}

// SAFETY: All zeros is a bitmap with every bit clear.
unsafe impl<const BITS: usize, const WORDS: usize> pin_init::Zeroable for Bitmap<BITS, WORDS> {}

impl<const BITS: usize, const WORDS: usize> Storage for Bitmap<BITS, WORDS> {}

// SAFETY: The words are slots, and `bits` checks that they hold `BITS` bits.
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

    /// Views C's `unsigned long flags`, or its `DECLARE_BITMAP()` of `BITS` bits.
    ///
    /// # Safety
    ///
    /// For all of `'a`, `ptr` must be aligned and valid for reads and writes of `WORDS` words, and every
    /// other access that could race with the view's must be atomic.
    #[inline(always)]
    pub unsafe fn from_ptr<'a>(ptr: *mut usize) -> &'a Self {
        // SAFETY: A bitmap has the layout of its words, and the caller vouches for the rest.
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
    exclusive_methods!();
}

impl BitWord {
    /// Views the flags as one number, to work on several at once, as with
    /// [`set_mask_bits`](Atomic::set_mask_bits) and [`bit_clear_unless`](Atomic::bit_clear_unless).
    #[inline(always)]
    pub fn as_atomic(&self) -> &Atomic<usize> {
        // SAFETY: The word is borrowed, every value is valid, and all its accesses are atomic.
        unsafe { Atomic::from_ptr(self.as_ptr()) }
    }
}

impl<const BITS: usize, const WORDS: usize> Default for Bitmap<BITS, WORDS> {
    #[inline]
    fn default() -> Self {
        Self::new()
    }
}
