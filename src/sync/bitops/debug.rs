// SPDX-License-Identifier: GPL-2.0

//! Printing bitmaps. With `Debug`, the `kernel` crate's debugfs files can show them.

use super::{Bitmap, BitmapView, BitmapViewMut, DynBitmap};
use core::fmt::{Debug, Formatter, Result};

/// Prints the set bits as C's `%*pbl` does, as in `0-3,7`.
impl Debug for BitmapView<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        for (index, run) in self.iter_one_ranges().enumerate() {
            let separator = if index == 0 { "" } else { "," };
            write!(f, "{separator}{}", run.start)?;
            if run.len() > 1 {
                write!(f, "-{}", run.end.wrapping_sub(1))?;
            }
        }
        Ok(())
    }
}

/// Prints the set bits as C's `%*pbl` does, as in `0-3,7`.
impl<const BITS: usize, const WORDS: usize> Debug for Bitmap<BITS, WORDS> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        self.view().fmt(f)
    }
}

impl Debug for BitmapViewMut<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        BitmapView::fmt(self, f)
    }
}

impl Debug for DynBitmap {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        BitmapView::fmt(self, f)
    }
}
