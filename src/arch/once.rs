// SPDX-License-Identifier: GPL-2.0

//! `READ_ONCE()` and `WRITE_ONCE()`, which are volatile accesses here as they are in C.
//!
//! The compiler never drops, merges or splits one, but it can fold the address and keep other values
//! in registers across it. docs/architectures.md says which of Rust's formal rules this bends.

use super::Slot;

/// A type that one instruction loads or stores.
pub(super) trait Once: Copy {
    #[inline(always)]
    fn read_once(slot: &Slot<Self>) -> Self {
        // SAFETY: A `Slot` is live and aligned. Every access that can race with this one is a marked
        // access, and so is a volatile load of this size, so the kernel's model has no data race.
        unsafe { slot.as_ptr().read_volatile() }
    }

    #[inline(always)]
    fn write_once(slot: &Slot<Self>, new: Self) {
        // SAFETY: A `Slot` is live, aligned and writable. Every access that can race with this one
        // is a marked access, and so is a volatile store of this size.
        unsafe { slot.as_ptr().write_volatile(new) }
    }
}

impl Once for i8 {}
impl Once for i16 {}
impl Once for i32 {}
#[cfg(CONFIG_64BIT)]
impl Once for i64 {}
