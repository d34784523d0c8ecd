// SPDX-License-Identifier: GPL-2.0

//! `READ_ONCE()` and `WRITE_ONCE()`, which are volatile accesses here as they are in C.
//!
//! The compiler never drops, merges or splits a volatile access. Unlike with `asm!`, it can still
//! fold an offset into the address and keep other values in registers across the access. Rust
//! formally calls a racing volatile access undefined; docs/architectures.md says why it works.

use super::Slot;

/// A type that one instruction loads or stores.
pub(super) trait Once: Copy {
    #[inline(always)]
    fn read_once(slot: &Slot<Self>) -> Self {
        // SAFETY: A `Slot` is live and aligned. Every access that can race with this one is a
        // marked access. A volatile load of this size is a marked access too, so there is no data
        // race in the kernel's memory model.
        unsafe { slot.as_ptr().read_volatile() }
    }

    #[inline(always)]
    fn write_once(slot: &Slot<Self>, new: Self) {
        // SAFETY: A `Slot` is live, aligned and writable. Every access that can race with this one
        // is a marked access. A volatile store of this size is a marked access too, so there is no
        // data race in the kernel's memory model.
        unsafe { slot.as_ptr().write_volatile(new) }
    }
}

impl Once for i8 {}
impl Once for i16 {}
impl Once for i32 {}
#[cfg(CONFIG_64BIT)]
impl Once for i64 {}
