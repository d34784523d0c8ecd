// SPDX-License-Identifier: GPL-2.0

//! An intrusive, doubly linked list. Unlike those of the `kernel` crate's list, its items may live
//! on a stack.
//!
//! Neither [`List`] nor [`Node`] is `Sync`. A struct that contains one says which lock protects it.

use core::{cell::Cell, iter, marker::PhantomPinned, ptr};

/// A type that can be in a [`List`].
///
/// # Safety
///
/// `node` must return the same field of `self` each time.
pub(crate) unsafe trait Item: Sized {
    fn node(&self) -> &Node<Self>;
}

/// The links that an item embeds. C: `struct list_head`.
#[repr(C)]
pub(crate) struct Node<T> {
    previous: Cell<*const T>,
    next: Cell<*const T>,
    listed: Cell<bool>,
    _pin: PhantomPinned,
}

impl<T> Node<T> {
    pub(crate) const fn new() -> Self {
        Self {
            previous: Cell::new(ptr::null()),
            next: Cell::new(ptr::null()),
            listed: Cell::new(false),
            _pin: PhantomPinned,
        }
    }

    pub(crate) fn is_listed(&self) -> bool {
        self.listed.get()
    }
}

/// # Invariants
///
/// `first`, `last` and the pointers in the items' nodes are null or point to live items of the
/// list.
#[repr(C)]
pub(crate) struct List<T> {
    first: Cell<*const T>,
    last: Cell<*const T>,
}

impl<T: Item> List<T> {
    pub(crate) const fn new() -> Self {
        // INVARIANT: Both pointers are null.
        Self {
            first: Cell::new(ptr::null()),
            last: Cell::new(ptr::null()),
        }
    }

    /// Returns the item that `link` points to. `link` belongs to this list or to one of its items.
    fn follow(&self, link: &Cell<*const T>) -> Option<&T> {
        // SAFETY: A link is null or points to a listed item, which the caller of `push` keeps valid
        // until it is removed. The caller of `remove` guarantees that the reference does not
        // outlive the item.
        unsafe { link.get().as_ref() }
    }

    pub(crate) fn first(&self) -> Option<&T> {
        self.follow(&self.first)
    }

    pub(crate) fn last(&self) -> Option<&T> {
        self.follow(&self.last)
    }

    /// Returns the item that follows `item`. An item that is in no list has none.
    pub(crate) fn after(&self, item: &T) -> Option<&T> {
        self.follow(&item.node().next)
    }

    pub(crate) fn oldest_first(&self) -> impl Iterator<Item = &T> {
        iter::successors(self.first(), |item| self.after(item))
    }

    pub(crate) fn newest_first(&self) -> impl Iterator<Item = &T> {
        iter::successors(self.last(), |item| self.follow(&item.node().previous))
    }

    /// Adds `item` at the end.
    ///
    /// # Safety
    ///
    /// `item` must be in no list, and must stay valid and in place until it is removed.
    pub(crate) unsafe fn push(&self, item: &T) {
        // INVARIANT: The caller keeps `item` alive while it is in the list.
        self.last()
            .map_or(&self.first, |last| &last.node().next)
            .set(item);
        item.node().previous.set(self.last.replace(item));
        item.node().listed.set(true);
    }

    /// Takes `item` out of the list.
    ///
    /// # Safety
    ///
    /// `item` must be in this list. No reference to it that was obtained from the list may outlive
    /// the item.
    pub(crate) unsafe fn remove(&self, item: &T) {
        let node = item.node();
        let (previous, next) = (self.follow(&node.previous), self.follow(&node.next));
        previous
            .map_or(&self.first, |previous| &previous.node().next)
            .set(node.next.replace(ptr::null()));
        next.map_or(&self.last, |next| &next.node().previous)
            .set(node.previous.replace(ptr::null()));
        node.listed.set(false);
    }
}

/// Implements [`Item`] for a struct whose field `node` is its [`Node`].
macro_rules! impl_item {
    ($type:ty) => {
        // SAFETY: `node` always returns the field `self.node`.
        unsafe impl $crate::registry::list::Item for $type {
            fn node(&self) -> &$crate::registry::list::Node<Self> {
                &self.node
            }
        }
    };
}
pub(crate) use impl_item;
