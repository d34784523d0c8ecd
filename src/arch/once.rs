// SPDX-License-Identifier: GPL-2.0

//! `READ_ONCE()` and `WRITE_ONCE()`, as accesses that the compiler can see.
//!
//! They are `core`'s relaxed atomics, so the compiler folds their addresses, unrolls loops around
//! them and keeps other values in registers across them. docs/architectures.md says why that is
//! sound in both memory models.

use super::Slot;
use core::sync::atomic::{self, Ordering::Relaxed};

/// A type that one instruction loads or stores.
pub(super) trait Once: Sized {
    /// `core`'s atomic of the same size.
    type Atomic;

    fn view(slot: &Slot<Self>) -> &Self::Atomic;
    fn read_once(slot: &Slot<Self>) -> Self;
    fn write_once(slot: &Slot<Self>, new: Self);
}

macro_rules! impl_once {
    ($ty:ty, $atomic:ty) => {
        impl Once for $ty {
            type Atomic = $atomic;

            #[inline(always)]
            fn view(slot: &Slot<Self>) -> &$atomic {
                const { assert!(align_of::<Self>() == align_of::<$atomic>()) };
                // SAFETY: A `Slot` is aligned, is valid while it is borrowed, and meanwhile has
                // only atomic accesses.
                unsafe { <$atomic>::from_ptr(slot.as_ptr()) }
            }

            #[inline(always)]
            fn read_once(slot: &Slot<Self>) -> Self {
                Self::view(slot).load(Relaxed)
            }

            #[inline(always)]
            fn write_once(slot: &Slot<Self>, new: Self) {
                Self::view(slot).store(new, Relaxed);
            }
        }
    };
}

impl_once!(i8, atomic::AtomicI8);
impl_once!(i16, atomic::AtomicI16);
impl_once!(i32, atomic::AtomicI32);
#[cfg(CONFIG_64BIT)]
impl_once!(i64, atomic::AtomicI64);
