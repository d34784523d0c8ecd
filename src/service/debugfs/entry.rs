// SPDX-License-Identifier: GPL-2.0

//! The tree of directories and files. Its entries can belong to different modules, and can be
//! dropped in any order.

use super::file::{self, Handlers};
use crate::{
    compat, ffi,
    registry::{
        list::{impl_item, List, Node},
        lockdep::Class,
    },
    service::lifetime::{ServiceRef, Source, Stopped},
    sync::wait::ensure_may_sleep,
};
use core::{cell::Cell, ffi::CStr, iter, ptr};
use kernel::{bindings, error::from_err_ptr, prelude::*, sync::MutexGuard};

/// Proof that the registry's `debugfs` mutex is held.
struct Tree {
    _guard: MutexGuard<'static, ()>,
}

/// A directory or a file. Dropping it removes it from debugfs, and ends the services of the entries
/// inside it.
///
/// # Invariants
///
/// - `dentry`, `parent`, `children` and `node` are used only under the registry's `debugfs` mutex.
/// - `parent` is null, or points to the entry whose `children` contains this one.
/// - If `dentry` is `Some` in this entry and in all its ancestors, the dentry has not been removed
///   from debugfs. On a kernel without debugfs it is `Some` of a null pointer.
pub(super) struct Entry {
    service: ServiceRef,
    dentry: Cell<Option<*mut bindings::dentry>>,
    parent: Cell<*const Self>,
    children: List<Self>,
    node: Node<Self>,
    /// The closures of a file, or `None` for a directory.
    handlers: Option<Handlers>,
}

// SAFETY: The dentry and the links of the tree are used only under the `debugfs` mutex, whichever
// task owns the entry. The other fields are `Send`.
unsafe impl Send for Entry {}

// SAFETY: The dentry and the links of the tree are used only under the `debugfs` mutex. The other
// fields are `Sync`.
unsafe impl Sync for Entry {}

impl_item!(Entry);

impl Source for Entry {
    /// Finishes a directory, which has no calls of its own to wait for. A file's handle is forgotten
    /// once the file is in debugfs, so it does not get here.
    fn finish(service: Stopped) {
        match ensure_may_sleep() {
            Ok(()) => service.finish_now(),
            Err(_) => service.finish_in_work_item(),
        }
    }

    fn class(&self) -> Option<&Class> {
        self.handlers.as_ref().map(|handlers| &handlers.class)
    }
}

impl Entry {
    /// Creates an entry that is not in debugfs yet.
    pub(super) fn new(service: ServiceRef, handlers: Option<Handlers>) -> Result<Pin<KBox<Self>>> {
        // INVARIANT: The entry has no dentry, no parent and no children.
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

    fn lock_tree(&self) -> Tree {
        Tree {
            _guard: self.service.registry().debugfs.lock(),
        }
    }

    fn parent<'a>(&'a self, _: &'a Tree) -> Option<&'a Self> {
        // SAFETY: A parent's `drop` clears this pointer under the `debugfs` mutex before the parent
        // is freed, and the mutex is held for `'a`.
        unsafe { self.parent.get().as_ref() }
    }

    /// Returns the dentry, unless it or a directory above it has been removed.
    fn live_dentry(&self, tree: &Tree) -> Option<*mut bindings::dentry> {
        let mut parents = iter::successors(self.parent(tree), |entry| entry.parent(tree));
        self.dentry
            .get()
            .filter(|_| parents.all(|entry| entry.dentry.get().is_some()))
    }

    /// Puts a new entry into debugfs, inside `parent` or at the root.
    pub(super) fn publish(&self, name: &CStr, parent: Option<&Self>) -> Result {
        let tree = self.lock_tree();
        let dir = parent
            .map_or(Some(ptr::null_mut()), |parent| parent.live_dentry(&tree))
            .ok_or(ENODEV)?;
        let dentry = match &self.handlers {
            _ if parent.is_some() && dir.is_null() => ptr::null_mut(),
            // SAFETY: A file always has a parent, so `dir` is that parent's live dentry, which
            // cannot be removed while we hold the mutex. This entry is the source of the handlers'
            // service, and its `drop` removes the file.
            Some(handlers) => unsafe { file::create(name, dir, handlers) },
            // SAFETY: The name is a C string. `dir` is null for the root, or is a live dentry,
            // which cannot be removed while we hold the mutex.
            None => unsafe { ffi::katomic_debugfs_create_dir(compat::c_chars(name), dir) },
        };
        self.dentry.set(Some(from_err_ptr(dentry)?));
        if let Some(parent) = parent {
            // INVARIANT: The entry is added to that parent's list next.
            self.parent.set(parent);
            // SAFETY: The entry is new, so it is in no list, and it is pinned in its box. Its
            // `drop` takes it out of the list, unless the parent's has done so.
            unsafe { parent.children.push(self) };
        }
        Ok(())
    }

    /// Forgets the dentry, and takes the entry out of its parent's list.
    fn detach(&self, tree: &Tree) {
        if let Some(parent) = self.parent(tree) {
            // SAFETY: `publish` sets `parent` and adds the entry to that parent's list, and only
            // this function undoes either.
            unsafe { parent.children.remove(self) };
        }
        self.parent.set(ptr::null());
        self.dentry.set(None);
    }

    fn detach_newest_child(&self) -> Option<ServiceRef> {
        let tree = self.lock_tree();
        let child = self.children.last()?;
        child.detach(&tree);
        Some(child.service.clone())
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        let tree = self.lock_tree();
        if let Some(dentry) = self.live_dentry(&tree) {
            // SAFETY: `live_dentry` returned the dentry under the mutex, so it is null or still in
            // debugfs. After `detach` below, `live_dentry` returns neither it nor any dentry inside
            // it again.
            unsafe { ffi::katomic_debugfs_remove(dentry) };
        }
        self.detach(&tree);
        drop(tree);
        // The name can be reused from here on, even if a file's service cannot finish yet because
        // its own closure is dropping this directory.
        let children = iter::from_fn(|| self.detach_newest_child());
        self.service
            .finish_children(children.filter_map(|child| child.stop()));
    }
}
