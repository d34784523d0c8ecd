// SPDX-License-Identifier: GPL-2.0

//! The workqueues on which a module other than their owner has queued an item.
//!
//! When a module is unloaded, it flushes those that it has borrowed, so that none of its items runs
//! afterwards.

use super::{
    list::{impl_item, Node},
    Locked, Registry,
};
use crate::{ffi, sync::wait::wake_up_var};
use core::{cell::Cell, iter};
use kernel::bindings;

/// A workqueue's entry in the registry's list.
///
/// # Invariants
///
/// While the entry is listed, `raw` is a valid workqueue. The other fields are used only under
/// the registry's lock.
#[repr(C)]
pub(crate) struct LentQueue {
    node: Node<Self>,
    raw: *mut bindings::workqueue_struct,
    /// How many unloading modules are flushing the workqueue. The entry stays in the list until
    /// this is zero.
    flushers: Cell<usize>,
    /// The numbers of the modules that have borrowed the workqueue, or zeros.
    borrowers: [Cell<usize>; 16],
    /// Whether a module has found no room in `borrowers`. Every module then counts as one.
    crowded: Cell<bool>,
}

impl_item!(LentQueue);

impl LentQueue {
    pub(crate) fn new(raw: *mut bindings::workqueue_struct) -> Self {
        // INVARIANT: The entry is not listed.
        Self {
            node: Node::new(),
            raw,
            flushers: Cell::new(0),
            borrowers: Default::default(),
            crowded: Cell::new(false),
        }
    }

    fn find_borrower(&self, module: usize, _: &Locked) -> Option<&Cell<usize>> {
        self.borrowers.iter().find(|slot| slot.get() == module)
    }
}

impl Registry {
    /// Notes that this module has borrowed the workqueue of `entry`.
    ///
    /// # Safety
    ///
    /// The entry and its workqueue must stay valid and in place until [`withdraw`](Self::withdraw)
    /// has returned for it.
    pub(crate) unsafe fn lend(&'static self, entry: &LentQueue) {
        let (locked, module) = (self.lock(), ffi::module_id());
        let own_slot = entry.find_borrower(module, &locked);
        match own_slot.or_else(|| entry.find_borrower(0, &locked)) {
            Some(slot) => slot.set(module),
            None => entry.crowded.set(true),
        }
        if !entry.node.is_listed() {
            // INVARIANT: The caller keeps the workqueue valid while the entry is listed.
            // SAFETY: The entry is in no list, as just tested under the lock, and the caller keeps
            // it in place until `withdraw` has removed it.
            unsafe { self.lent_queues.push(entry) };
        }
    }

    /// Waits until no module is flushing the workqueue of `entry`, and takes the entry off the list.
    pub(crate) fn withdraw(&'static self, entry: &LentQueue) {
        self.sleep_until(entry, |_| {
            let unused = entry.flushers.get() == 0;
            if unused && entry.node.is_listed() {
                // SAFETY: The entry is listed, and `lend` adds it only to this list. No flusher has
                // a reference to it, because `flushers` is zero.
                unsafe { self.lent_queues.remove(entry) };
            }
            unused
        });
    }

    /// Finds the next workqueue that this module has borrowed, from `start` on, and takes the module
    /// off its borrowers. The entry stays listed until the caller lowers `flushers` again.
    fn claim(&self, start: Option<&LentQueue>, locked: &Locked) -> Option<*const LentQueue> {
        let mut entries = iter::successors(start, |entry| self.lent_queues.after(entry));
        let entry = entries.find(|entry| {
            let own_slot = entry.find_borrower(ffi::module_id(), locked);
            own_slot.map(Cell::take).is_some() || entry.crowded.get()
        })?;
        locked.count_up(&entry.flushers);
        Some(entry)
    }

    /// Waits for the items that are queued on the workqueues which this module has borrowed.
    pub(crate) fn flush_borrowed_queues(&'static self) {
        let locked = self.lock();
        let mut next = self.claim(self.lent_queues.first(), &locked);
        drop(locked);
        while let Some(claimed) = next {
            // SAFETY: `claim` has counted this task in `flushers`, and `withdraw` waits for that
            // count to reach zero before the entry is freed.
            let entry = unsafe { &*claimed };
            // SAFETY: The entry is still listed, so its workqueue is valid.
            unsafe { bindings::__flush_workqueue(entry.raw) };
            let locked = self.lock();
            next = self.claim(self.lent_queues.after(entry), &locked);
            locked.count_down(&entry.flushers);
            drop(locked);
            wake_up_var(&claimed);
        }
    }
}
