// SPDX-License-Identifier: GPL-2.0

//! What a waiter and its waker agree on.

use crate::sync::atomic::{Atomic, AtomicType};
use core::{ops::Deref, ptr};
use kernel::{
    alloc::{Allocator, Box},
    prelude::*,
    sync::{atomic, Arc, Refcount},
};

/// A variable that tasks can wait for.
///
/// A reference, a box or an `Arc` stands for what it points to, and every view of a bitmap for that
/// bitmap, so a waiter and a waker meet however each holds it. A raw pointer stands for a variable
/// of C's. For a type of your own, name one of its fields or implement this.
pub trait Key {
    /// Returns what C would give `wake_up_var()`. It is never dereferenced.
    fn address(&self) -> *const c_void;
}

macro_rules! keys {
    ($(|$this:ident| $address:expr => $([$($generics:tt)*] $ty:ty),+;)*) => {$($(
        impl<$($generics)*> Key for $ty {
            #[inline(always)]
            fn address(&self) -> *const c_void {
                let $this = self;
                $address
            }
        }
    )+)*};
}

keys! {
    |var| ptr::from_ref(var).cast() =>
        [T: AtomicType] Atomic<T>, [T: atomic::AtomicType] atomic::Atomic<T>, [] Refcount;
    |pointer| Key::address(&**pointer) =>
        [T: Key] &T, [T: Key] Arc<T>, [T: Key, A: Allocator] Box<T, A>,
        [P: Deref<Target: Key>] Pin<P>;
    |raw| raw.cast() => [T] *const T;
    |raw| raw.cast_const().cast() => [T] *mut T;
}
