// SPDX-License-Identifier: GPL-2.0

//! The tree of directories and files. Its entries can belong to different modules, and end in any order.

use super::file::{self, Handlers};
use crate::{
    compat, ffi,
    registry::list::{impl_item, List, Node},
    service::{
        lifetime::{Service, ServiceRef, Source},
        lockdep::Class,
    },
};
use core::{cell::Cell, ffi::CStr, iter, ptr};
use kernel::{bindings, error::from_err_ptr, prelude::*};

/// A directory or a file. Dropping it removes it from debugfs, and ends the entries inside it.
///
/// # Invariants
///
/// - The cells, the node and the list are used only under the registry's `debugfs` mutex.
/// - `parent` is null, or points to the entry whose `children` has this one.
/// - If the entry and all its parents have a `dentry`, that is in debugfs. It is null on a kernel
///   without debugfs.
pub(super) struct Entry {
    service: ServiceRef,
    dentry: Cell<Option<*mut bindings::dentry>>,
    parent: Cell<*const Self>,
    children: List<Self>,
    node: Node<Self>,
    /// A directory has none.
    handlers: Option<Handlers>,
}

// SAFETY: The mutex protects the tree, whichever task has the entry, and the handlers are `Send`.
unsafe impl Send for Entry {}

// SAFETY: The mutex protects the tree, and the handlers are `Sync`.
unsafe impl Sync for Entry {}

impl_item!(Entry);

impl Source for Entry {
    /// Only directories have handles.
    fn end(service: &Service) {
        service.end_parent();
    }

    fn class(&self) -> Option<&Class> {
        self.handlers.as_ref().map(|handlers| &handlers.class)
    }
}

impl Entry {
    /// Creates an entry that is not in debugfs yet.
    pub(super) fn new(service: ServiceRef, handlers: Option<Handlers>) -> Result<Pin<KBox<Self>>> {
        let entry = Self {
            service,
            dentry: Cell::new(None),
            parent: Cell::new(ptr::null()),
            children: List::new(),
            node: Node::new(),
            handlers,
        };
        Ok(KBox::pin(entry, GFP_KERNEL)?)
    }

    /// The caller holds the mutex.
    fn parent(&self) -> Option<&Self> {
        // SAFETY: A parent clears this pointer, under the mutex, before it is freed.
        unsafe { self.parent.get().as_ref() }
    }

    /// Returns the dentry, unless it or a directory above it has been removed. The caller holds the mutex.
    fn live_dentry(&self) -> Option<*mut bindings::dentry> {
        let mut parents = iter::successors(self.parent(), |entry| entry.parent());
        self.dentry
            .get()
            .filter(|_| parents.all(|entry| entry.dentry.get().is_some()))
    }

    /// Puts a new entry into debugfs, inside `parent` or at the root.
    pub(super) fn publish(&self, name: &CStr, parent: Option<&Self>) -> Result {
        let _tree = self.service.registry().debugfs.lock();
        let dir = parent
            .map_or(Some(ptr::null_mut()), Self::live_dentry)
            .ok_or(ENODEV)?;
        let dentry = match &self.handlers {
            _ if parent.is_some() && dir.is_null() => ptr::null_mut(),
            // SAFETY: The directory is in debugfs. This entry is the source of the handlers' service,
            // and its `drop` removes the file.
            Some(handlers) => unsafe { file::create(name, dir, handlers) },
            // SAFETY: The name is a C string, and the directory is null or in debugfs.
            None => unsafe { ffi::katomic_debugfs_create_dir(compat::c_chars(name), dir) },
        };
        self.dentry.set(Some(from_err_ptr(dentry)?));
        if let Some(parent) = parent {
            self.parent.set(parent);
            // SAFETY: The entry is new and pinned, and its `drop` takes it out of the list.
            unsafe { parent.children.push(self) };
        }
        Ok(())
    }

    /// Forgets the dentry, and leaves the parent. The caller holds the mutex.
    fn detach(&self) {
        if let Some(parent) = self.parent() {
            // SAFETY: An entry that has a parent is in that parent's list.
            unsafe { parent.children.remove(self) };
        }
        self.parent.set(ptr::null());
        self.dentry.set(None);
    }

    fn detach_newest_child(&self) -> Option<ServiceRef> {
        let _tree = self.service.registry().debugfs.lock();
        let child = self.children.last()?;
        child.detach();
        Some(child.service.clone())
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let tree = self.service.registry().debugfs.lock();
        if let Some(dentry) = self.live_dentry() {
            // SAFETY: It is null or in debugfs, and neither it nor any below it is used again.
            unsafe { ffi::katomic_debugfs_remove(dentry) };
        }
        self.detach();
        drop(tree);
        // The name is free now, even if a file must wait for the closure that is dropping us.
        self.service.end_children(|| self.detach_newest_child());
    }
}
