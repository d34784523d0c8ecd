// SPDX-License-Identifier: GPL-2.0

//! The address by which a waker finds the tasks that wait for a variable.

use crate::sync::atomic::{Atomic, AtomicType};
use core::{ops::Deref, ptr};
use kernel::{
    alloc::{Allocator, Box},
    prelude::*,
    sync::{atomic, Arc, Refcount},
};

/// A variable that tasks can wait for. Its address is the key that matches a wake-up to its
/// waiters.
///
/// A reference, a `Box` or an `Arc` has the key of what it points to, and every view of a bitmap
/// has the key of that bitmap. So the waiter and the waker need not hold the variable in the same
/// way. A raw pointer is itself the key, which lets you wait for a variable that C owns. For a type
/// of your own, wait on one of its fields or implement this trait.
pub trait Key {
    /// Returns the address that C would pass to `wake_up_var()`. It is never dereferenced.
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
