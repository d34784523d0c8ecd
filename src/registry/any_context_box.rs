// SPDX-License-Identifier: GPL-2.0

//! A box that may be dropped in atomic context.
//!
//! `kfree()` is not allowed under a raw spinlock, so where the caller may not sleep the box is
//! freed with `kfree_rcu()`.

use crate::{ffi, sync::wait::ensure_may_sleep};
use core::{
    mem::{offset_of, ManuallyDrop, MaybeUninit},
    ops::Deref,
    ptr::NonNull,
};
use kernel::{bindings, prelude::*};

/// The memory of a box. `rcu` must be the first field, because `katomic_kfree_rcu` expects it
/// there.
#[repr(C)]
struct Allocation<T> {
    rcu: MaybeUninit<bindings::callback_head>,
    value: T,
}

/// Owns a `T`, which never moves. Any context but an NMI may drop the box, provided that it may
/// drop the `T`.
///
/// # Invariants
///
/// The pointer came from a leaked `KBox`, and this value owns the allocation.
pub(crate) struct AnyContextBox<T>(NonNull<Allocation<T>>);

impl<T> AnyContextBox<T> {
    pub(crate) fn new(value: T) -> Result<Self> {
        const { assert!(offset_of!(Allocation<T>, rcu) == 0) };
        let rcu = MaybeUninit::uninit();
        let allocation = KBox::new(Allocation { rcu, value }, GFP_KERNEL)?;
        // INVARIANT: The box is leaked here, and nothing else has its address.
        Ok(Self(KBox::leak(allocation).into()))
    }

    /// Gives up the box, and returns the address of its value.
    pub(crate) fn into_raw(self) -> NonNull<T> {
        let start = ManuallyDrop::new(self).0;
        // SAFETY: The offset is that of the field `value`, so the result is inside the allocation.
        unsafe { start.byte_add(offset_of!(Allocation<T>, value)).cast() }
    }

    /// # Safety
    ///
    /// `value` must come from [`into_raw`](Self::into_raw), and must not be used again.
    pub(crate) unsafe fn from_raw(value: NonNull<T>) -> Self {
        // INVARIANT: The caller passes on the ownership that `into_raw` gave up.
        // SAFETY: This undoes the offset that `into_raw` added.
        Self(unsafe { value.byte_sub(offset_of!(Allocation<T>, value)).cast() })
    }
}

impl<T> Deref for AnyContextBox<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: The box owns the allocation, whose value is initialised.
        unsafe { &(*self.0.as_ptr()).value }
    }
}

impl<T> Drop for AnyContextBox<T> {
    fn drop(&mut self) {
        let allocation = self.0.as_ptr();
        // SAFETY: The box owns the allocation, and nothing uses it after this drop. It came from
        // `kmalloc`, and starts with the room for an `rcu_head` that `katomic_kfree_rcu` needs.
        unsafe {
            allocation.drop_in_place();
            match ensure_may_sleep() {
                Ok(()) => bindings::kfree(allocation.cast()),
                Err(_) => ffi::katomic_kfree_rcu(allocation.cast()),
            }
        }
    }
}
