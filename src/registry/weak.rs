// SPDX-License-Identifier: GPL-2.0

//! Weak references that leak no memory if they are never dropped.
//!
//! A service's handle is never dropped if it is in a `static`, and another module can use it after
//! the service has ended. So a handle must not keep its service allocated, and must not point to
//! memory that is freed.
//!
//! Instead it points to a [`Slot`], which is reused but never freed, and remembers the slot's
//! generation number. Revoking the reference increments the number in the slot, so all copies of
//! the reference can tell that the slot is no longer theirs.

use super::{
    list::{impl_item, Node},
    Locked, Registry,
};
use crate::sync::atomic::{Atomic, Relaxed};
use core::{cell::Cell, ptr};
use kernel::prelude::*;

/// Holds the target of one weak reference at a time.
///
/// # Invariants
///
/// `node` and `target` are used, and `generation` is changed, only under the registry's lock.
#[repr(C)]
pub(super) struct Slot {
    node: Node<Self>,
    generation: Atomic<u64>,
    target: Cell<*const ()>,
}

// SAFETY: `node` and `target` are used only under the registry's lock, and `generation` is atomic.
unsafe impl Sync for Slot {}

impl_item!(Slot);

/// Holds an address until it is revoked.
#[derive(Clone, Copy)]
pub(crate) struct Weak {
    slot: &'static Slot,
    generation: u64,
}

impl Weak {
    /// Creates a reference that holds null. It must be revoked in the end, or its slot is leaked.
    pub(crate) fn new(registry: &'static Registry) -> Result<Self> {
        let locked = registry.lock();
        let spare = registry.spare_slots.first();
        if let Some(slot) = spare {
            // SAFETY: `slot` is the first item of this list, and a slot is never freed.
            unsafe { registry.spare_slots.remove(slot) };
        }
        drop(locked);
        let slot = match spare {
            Some(slot) => slot,
            None => {
                // INVARIANT: The fields are private, and each method that uses them takes the lock.
                let slot = Slot {
                    node: Node::new(),
                    generation: Atomic::new(0),
                    target: Cell::new(ptr::null()),
                };
                KBox::leak(KBox::new(slot, GFP_KERNEL)?)
            }
        };
        let generation = slot.generation.load(Relaxed);
        Ok(Self { slot, generation })
    }

    /// Returns whether the reference has been revoked. It takes no lock, so any context may call
    /// it.
    #[inline]
    pub(crate) fn is_revoked(self) -> bool {
        self.slot.generation.load(Relaxed) != self.generation
    }

    /// Returns the address, which is null once the reference is revoked.
    pub(crate) fn get(self, _: &Locked) -> *const () {
        if self.is_revoked() {
            return ptr::null();
        }
        self.slot.target.get()
    }

    /// Sets the address, unless the reference has been revoked.
    pub(crate) fn set(self, target: *const (), _: &Locked) {
        if !self.is_revoked() {
            self.slot.target.set(target);
        }
    }

    /// Makes every copy of the reference hold null from now on, and releases the slot for reuse.
    pub(crate) fn revoke(self, locked: &Locked) {
        if !self.is_revoked() {
            self.slot.target.set(ptr::null());
            self.slot
                .generation
                .store(self.generation.wrapping_add(1), Relaxed);
            // SAFETY: The reference was not revoked until now, so the slot has been in no list
            // since `new` took it. A slot is never freed or moved.
            unsafe { locked.registry.spare_slots.push(self.slot) };
        }
    }
}
