// SPDX-License-Identifier: GPL-2.0

//! Lock classes for objects that users may nest.

use kernel::{prelude::*, sync::LockClassKey};

/// A lock class of one object's own. With a static one, lockdep would take the use of one timer or
/// buffer inside another for a recursion. Without lockdep it takes no memory.
pub(crate) struct OwnClass(Pin<KBox<LockClassKey>>);

impl OwnClass {
    #[inline]
    pub(crate) fn new() -> Result<Self> {
        KBox::pin_init(LockClassKey::new_dynamic(), GFP_KERNEL).map(Self)
    }

    /// # Safety
    ///
    /// What the key is given to must not be used after `self` has been dropped.
    #[inline]
    pub(crate) unsafe fn key(&self) -> Pin<&'static LockClassKey> {
        // SAFETY: The key is pinned on the heap, and the caller vouches for its lifetime.
        unsafe { Pin::new_unchecked(&*core::ptr::from_ref(&*self.0)) }
    }
}
