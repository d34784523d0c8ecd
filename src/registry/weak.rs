// SPDX-License-Identifier: GPL-2.0

//! Weak references that cost nothing if they are never dropped.
//!
//! A handle in a `static` is never dropped, and one that another module has can be used at any time.
//! So a handle cannot count as a reference, and must not point to memory that is freed. It points to a
//! [`Slot`], which is reused but never freed, and remembers which use of the slot was its own.

use super::{
    list::{impl_item, Node},
    Locked, Registry,
};
use crate::sync::atomic::{Atomic, Relaxed};
use core::{cell::Cell, ptr};
use kernel::prelude::*;

/// # Invariants
///
/// `node` and `target` are used, and `generation` is changed, only under the registry's lock.
#[repr(C)]
pub(super) struct Slot {
    node: Node<Self>,
    generation: Atomic<u64>,
    target: Cell<*const ()>,
}

// SAFETY: The registry's lock protects the fields that are not `Sync`.
unsafe impl Sync for Slot {}

impl_item!(Slot);

/// Holds an address until it is revoked.
#[derive(Clone, Copy)]
pub(crate) struct Weak {
    slot: &'static Slot,
    generation: u64,
}

impl Weak {
    /// Creates a reference that holds null. Somebody must revoke it, or its slot is lost.
    pub(crate) fn new(registry: &'static Registry) -> Result<Self> {
        let locked = registry.lock();
        let spare = registry.spare_slots.first();
        if let Some(slot) = spare {
            // SAFETY: It is in the list, and is never freed.
            unsafe { registry.spare_slots.remove(slot) };
        }
        drop(locked);
        let slot = match spare {
            Some(slot) => slot,
            None => {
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

    /// Any context may ask.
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

    pub(crate) fn set(self, target: *const (), _: &Locked) {
        if !self.is_revoked() {
            self.slot.target.set(target);
        }
    }

    /// Makes every copy of the reference hold null for good.
    pub(crate) fn revoke(self, locked: &Locked) {
        if !self.is_revoked() {
            self.slot.target.set(ptr::null());
            self.slot
                .generation
                .store(self.generation.wrapping_add(1), Relaxed);
            // SAFETY: A slot that is in use is in no list, and is never freed.
            unsafe { locked.registry.spare_slots.push(self.slot) };
        }
    }
}
