// SPDX-License-Identifier: GPL-2.0

//! Bitmaps that are allocated at run time.

use super::{
    index::{BitStorage, RawBitmap},
    words_for, BitmapView, BitmapViewMut,
};
use crate::arch::Long;
use core::ops::Deref;
use kernel::{
    alloc::{flags::__GFP_NOWARN, Flags},
    prelude::*,
};

/// A bitmap whose length is chosen at run time, with the methods of a [`BitmapView`].
///
/// Unlike the `kernel` crate's `BitmapVec`, it may be searched while it is shared.
///
/// # Examples
///
/// ```
/// use katomic::bitops::DynBitmap;
///
/// let tags = DynBitmap::new(2, GFP_KERNEL)?;
/// let first = tags.find_and_set_bit().ok_or(EBUSY)?;
/// assert!(tags.find_and_set_bit().is_some() && tags.is_full());
/// first.clear_bit();
/// assert_eq!(tags.weight(), 1);
/// ```
///
/// # Invariants
///
/// `view` points to the heap buffer of `_words`, which has enough words for it. The buffer is never
/// reallocated, and is never accessed through `_words`.
pub struct DynBitmap {
    view: BitmapView<'static>,
    _words: KVVec<usize>,
}

impl DynBitmap {
    /// Allocates a bitmap with every bit clear. C: `bitmap_zalloc()`.
    ///
    /// Fails with `ENOMEM`, or with `EINVAL` for more than `i32::MAX` bits.
    #[doc(alias("bitmap_zalloc", "bitmap_free"))]
    pub fn new(bits: usize, flags: Flags) -> Result<Self> {
        i32::try_from(bits).or(Err(EINVAL))?;
        let mut words = KVVec::from_elem(0, words_for(bits), flags | __GFP_NOWARN)?;
        // SAFETY: `words` has `words_for(bits)` elements, and its heap buffer is neither moved nor
        // freed until `Self` is dropped. The view cannot outlive `Self`, because it is only lent by
        // shared reference and cannot be copied. Nothing accesses the buffer through `words` again.
        let view = unsafe { BitmapView::from_raw(words.as_mut_ptr(), bits) };
        // INVARIANT: `view` was made from the buffer of `words` above.
        Ok(Self {
            view,
            _words: words,
        })
    }

    /// Returns a view that has the non-atomic operations, which are safe because the borrow is
    /// exclusive.
    pub fn view_mut(&mut self) -> BitmapViewMut<'_> {
        // SAFETY: `base()` points to the buffer of `_words`, which has enough words for `bits()`
        // bits. The result borrows `self` exclusively, so nothing else accesses or frees them.
        unsafe { BitmapViewMut::from_raw(self.base().cast(), self.bits()) }
    }
}

impl BitStorage for DynBitmap {}

// SAFETY: Both methods return the values of `self.view`, whose words are the buffer of `_words` and
// so live as long as `self`.
unsafe impl RawBitmap for DynBitmap {
    #[inline(always)]
    fn base(&self) -> *mut Long {
        self.view.base()
    }

    #[inline(always)]
    fn bits(&self) -> usize {
        self.view.bits()
    }
}

impl Deref for DynBitmap {
    type Target = BitmapView<'static>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.view
    }
}
