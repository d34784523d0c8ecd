// SPDX-License-Identifier: GPL-2.0

//! Allocated bitmaps.

use super::{
    index::{RawBitmap, Storage},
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
/// `view` covers the heap memory of `_words`, which nothing else accesses.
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
        // SAFETY: The words are enough, and stay where they are for as long as `Self` lives. The
        // view is only ever lent, and cannot be copied.
        let view = unsafe { BitmapView::from_raw(words.as_mut_ptr(), bits) };
        Ok(Self {
            view,
            _words: words,
        })
    }

    /// Gives the non-atomic operations, which the exclusive borrow makes safe.
    pub fn view_mut(&mut self) -> BitmapViewMut<'_> {
        // SAFETY: By the type's invariants, and the result borrows all of `self`.
        unsafe { BitmapViewMut::from_raw(self.base().cast(), self.bits()) }
    }
}

impl Storage for DynBitmap {}

// SAFETY: It passes on the view's.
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
