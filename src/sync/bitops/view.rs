// SPDX-License-Identifier: GPL-2.0

//! Views of bitmaps that something else owns.

use super::{
    blocking,
    index::{RawBitmap, Storage},
    methods::prelude::*,
    search,
    search_methods::prelude::*,
    BitIndex, BitSpinGuard, Found, OutOfRange,
};
use crate::{arch::Long, sync::wait::Sleep};
use core::{marker::PhantomData, ops::Deref};

/// Atomic access to a bitmap whose length is known at run time.
///
/// It is not `Copy`, because a [`BitmapViewMut`] lends one out only for a while.
///
/// # Invariants
///
/// The safety requirements of [`from_raw`](Self::from_raw) hold for `base` and `bits`.
pub struct BitmapView<'a> {
    base: *mut Long,
    bits: usize,
    _borrow: PhantomData<&'a ()>,
}

// SAFETY: Every access through a shared view is atomic, and nothing ties it to one thread.
unsafe impl Send for BitmapView<'_> {}

// SAFETY: As for `Send`.
unsafe impl Sync for BitmapView<'_> {}

impl Storage for BitmapView<'_> {}

// SAFETY: By the type's invariants.
unsafe impl RawBitmap for BitmapView<'_> {
    #[inline(always)]
    fn base(&self) -> *mut Long {
        self.base
    }

    #[inline(always)]
    fn bits(&self) -> usize {
        self.bits
    }
}

impl BitmapView<'_> {
    /// Views a C bitmap of `bits` bits.
    ///
    /// # Safety
    ///
    /// While the view lives, `ptr` must be aligned and valid for reads and writes of
    /// [`words_for(bits)`](super::words_for) words, and every other access that could race with
    /// the view's must be atomic.
    #[inline(always)]
    pub unsafe fn from_raw(ptr: *mut usize, bits: usize) -> Self {
        Self {
            base: ptr.cast(),
            bits,
            _borrow: PhantomData,
        }
    }

    /// Returns the number of bits, set or not.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.bits
    }

    atomic_methods!();
    search_methods!();
    blocking_methods!();
}

/// Exclusive access to a bitmap: the non-atomic operations, and through `Deref` the atomic ones.
///
/// # Examples
///
/// ```
/// use katomic::bitops::BitmapViewMut;
/// use kernel::bitmap::BitmapVec;
///
/// let mut ids = BitmapVec::new(200, GFP_KERNEL)?;
/// let mut view = BitmapViewMut::from_kernel(&mut ids);
/// view.__set_bit(130)?;
/// assert!(view.test_and_set_bit(130)?);
/// assert_eq!(ids.next_bit(0), Some(130));
/// ```
pub struct BitmapViewMut<'a>(BitmapView<'a>);

impl Storage for BitmapViewMut<'_> {}

// SAFETY: It passes on the inner view's.
unsafe impl RawBitmap for BitmapViewMut<'_> {
    #[inline(always)]
    fn base(&self) -> *mut Long {
        self.0.base
    }

    #[inline(always)]
    fn bits(&self) -> usize {
        self.0.bits
    }
}

impl<'a> BitmapViewMut<'a> {
    /// Views a C bitmap of `bits` bits.
    ///
    /// # Safety
    ///
    /// While the view lives, `ptr` must be aligned and valid for reads and writes of
    /// [`words_for(bits)`](super::words_for) words, and nothing else may access them.
    #[inline(always)]
    pub unsafe fn from_raw(ptr: *mut usize, bits: usize) -> Self {
        // SAFETY: Our requirements include its.
        Self(unsafe { BitmapView::from_raw(ptr, bits) })
    }

    /// Views a bitmap of the `kernel` crate. Share the view to use it from several threads.
    ///
    /// The borrow is exclusive because that type's searches read with plain loads.
    #[inline(always)]
    pub fn from_kernel(bitmap: &'a mut kernel::bitmap::Bitmap) -> Self {
        let bits = bitmap.len();
        // SAFETY: The bitmap has the words for that many bits, and is ours for all of `'a`.
        unsafe { Self::from_raw(bitmap.as_mut_ptr(), bits) }
    }

    exclusive_methods!();
}

impl<'a> Deref for BitmapViewMut<'a> {
    type Target = BitmapView<'a>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}
