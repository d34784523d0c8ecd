// SPDX-License-Identifier: GPL-2.0

//! The address by which a waker finds the tasks that wait for a variable.

use crate::sync::atomic::{Atomic, AtomicFlag, AtomicType};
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

impl<T: AtomicType> Key for Atomic<T> {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        ptr::from_ref(self).cast()
    }
}

impl Key for AtomicFlag {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        ptr::from_ref(self).cast()
    }
}

impl<T: atomic::AtomicType> Key for atomic::Atomic<T> {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        ptr::from_ref(self).cast()
    }
}

impl Key for Refcount {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        ptr::from_ref(self).cast()
    }
}

impl<T: Key> Key for &T {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        Key::address(&**self)
    }
}

impl<T: Key> Key for Arc<T> {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        Key::address(&**self)
    }
}

impl<T: Key, A: Allocator> Key for Box<T, A> {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        Key::address(&**self)
    }
}

impl<P: Deref<Target: Key>> Key for Pin<P> {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        Key::address(&**self)
    }
}

impl<T> Key for *const T {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        self.cast()
    }
}

impl<T> Key for *mut T {
    #[inline(always)]
    fn address(&self) -> *const c_void {
        self.cast_const().cast()
    }
}
