// SPDX-License-Identifier: GPL-2.0

//! Views of bitmaps that something else owns.

use super::{
    blocking,
    index::{BitStorage, RawBitmap},
    methods::prelude::*,
    search,
    search_methods::prelude::*,
    whole, words_for, BitIndex, BitSpinGuard, Found, OutOfRange,
};
use crate::{
    arch::Long,
    sync::{atomic::Atomic, wait::Sleep},
};
use core::{marker::PhantomData, ops::Deref, slice};

/// Atomic access to a bitmap whose length is known at run time.
///
/// It is not `Copy`, because a copy could outlive the borrow of the [`BitmapViewMut`] or
/// [`DynBitmap`](super::DynBitmap) that lent the view.
///
/// # Invariants
///
/// The safety requirements of [`from_raw`](Self::from_raw) hold for `base` and `bits`.
pub struct BitmapView<'a> {
    base: *mut Long,
    bits: usize,
    _borrow: PhantomData<&'a ()>,
}

// SAFETY: The view only points to words that `from_raw` requires to stay valid while it lives, and
// they may be accessed from any thread.
unsafe impl Send for BitmapView<'_> {}

// SAFETY: Every access to the words through `&self` is atomic.
unsafe impl Sync for BitmapView<'_> {}

impl BitStorage for BitmapView<'_> {}

// SAFETY: `from_raw`, the only constructor, requires `base` to be aligned and valid for
// `words_for(bits)` words while the view lives, and concurrent accesses to them to be atomic.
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
        // INVARIANT: The caller meets those requirements.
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
    whole_methods!();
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

impl BitStorage for BitmapViewMut<'_> {}

// SAFETY: Both methods return the fields of the inner view. `from_raw` requires its `base` to be
// aligned and valid for `words_for(bits)` words while the view lives.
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
        // SAFETY: The caller guarantees that the words are aligned and valid while the view lives,
        // and that nothing else accesses them, so no access can race with the view's.
        Self(unsafe { BitmapView::from_raw(ptr, bits) })
    }

    /// Views a bitmap of the `kernel` crate. Share the view to use it from several threads.
    ///
    /// The borrow is exclusive because the `kernel` crate's searches use plain loads, which would
    /// race with writes through the view.
    #[inline(always)]
    pub fn from_kernel(bitmap: &'a mut kernel::bitmap::Bitmap) -> Self {
        let bits = bitmap.len();
        // SAFETY: `as_mut_ptr` points to the aligned words that hold the bitmap's `len()` bits, and
        // the view borrows the bitmap exclusively for all of `'a`.
        unsafe { Self::from_raw(bitmap.as_mut_ptr(), bits) }
    }

    exclusive_methods!();
    exclusive_whole_methods!();
}

impl<'a> Deref for BitmapViewMut<'a> {
    type Target = BitmapView<'a>;

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}
