// SPDX-License-Identifier: GPL-2.0

//! The workqueues on which a module other than their owner has queued an item.
//!
//! When a module that has borrowed any queue is unloaded, it flushes all the listed ones, so that
//! none of its items runs afterwards.

use super::{
    list::{impl_item, Node},
    Locked, Registry,
};
use crate::sync::wait::wake_up_var;
use core::cell::Cell;
use kernel::bindings;

/// A workqueue's entry in the registry's list.
///
/// # Invariants
///
/// While the entry is listed, `raw` is a valid workqueue. `node` and `flushers` are used only under
/// the registry's lock.
#[repr(C)]
pub(crate) struct LentQueue {
    node: Node<Self>,
    raw: *mut bindings::workqueue_struct,
    /// How many unloading modules are flushing the workqueue. The entry stays in the list until
    /// this is zero.
    flushers: Cell<usize>,
}

impl_item!(LentQueue);

impl LentQueue {
    pub(crate) fn new(raw: *mut bindings::workqueue_struct) -> Self {
        // INVARIANT: The entry is not listed.
        Self {
            node: Node::new(),
            raw,
            flushers: Cell::new(0),
        }
    }

    /// Keeps the entry listed until the caller lowers `flushers` again, and returns its address.
    fn claim(&self, locked: &Locked) -> *const Self {
        locked.count_up(&self.flushers);
        self
    }
}

impl Registry {
    /// Lists `entry`, unless it is listed already.
    ///
    /// # Safety
    ///
    /// The entry and its workqueue must stay valid and in place until [`withdraw`](Self::withdraw)
    /// has returned for it.
    pub(crate) unsafe fn lend(&'static self, entry: &LentQueue) {
        let _locked = self.lock();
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

    /// Waits for the items that are queued on the listed workqueues.
    pub(crate) fn flush_lent_queues(&'static self) {
        let locked = self.lock();
        let mut next = self.lent_queues.first().map(|entry| entry.claim(&locked));
        drop(locked);
        while let Some(claimed) = next {
            // SAFETY: `claim` has counted this task in `flushers`, and `withdraw` waits for that
            // count to reach zero before the entry is freed.
            let entry = unsafe { &*claimed };
            // SAFETY: The entry is still listed, so its workqueue is valid.
            unsafe { bindings::__flush_workqueue(entry.raw) };
            let locked = self.lock();
            next = self
                .lent_queues
                .after(entry)
                .map(|later| later.claim(&locked));
            locked.count_down(&entry.flushers);
            drop(locked);
            wake_up_var(&claimed);
        }
    }
}
