// SPDX-License-Identifier: GPL-2.0

//! The workqueues that the services allocate.

use crate::{
    compat, ffi,
    registry::Registry,
    sync::atomic::{Acquire, Release},
};
use core::{
    ffi::CStr,
    ptr::{self, NonNull},
};
use kernel::{bindings, prelude::*};

/// A workqueue. Dropping it sleeps until its items have run.
pub(super) struct OwnedQueue(NonNull<bindings::workqueue_struct>);

// SAFETY: Any task may use or destroy a workqueue.
unsafe impl Send for OwnedQueue {}

// SAFETY: The workqueue functions do their own locking.
unsafe impl Sync for OwnedQueue {}

impl OwnedQueue {
    fn new(name: &CStr, flags: c_uint) -> Result<Self> {
        // SAFETY: The name is a C string, which the kernel copies.
        let raw = unsafe { ffi::katomic_alloc_workqueue(compat::c_chars(name), flags) };
        NonNull::new(raw).map(Self).ok_or(ENOMEM)
    }

    /// Returns the workqueue that all modules share for `work_on_cpu` and its like, and creates it
    /// on first use. Fails with `ENOMEM`.
    ///
    /// It is never destroyed, and holds no pointer into the module that created it.
    pub(super) fn for_calls(registry: &Registry) -> Result<*mut bindings::workqueue_struct> {
        if registry.call_queue.load(Acquire).is_null() {
            let new = Self::per_cpu(c"katomic_calls", 0)?;
            // If another task has installed a workqueue meanwhile, that one is used and `new` is
            // destroyed.
            if registry
                .call_queue
                .cmpxchg(ptr::null_mut(), new.as_ptr(), Release)
                .is_ok()
            {
                core::mem::forget(new);
            }
        }
        Ok(registry.call_queue.load(Acquire))
    }

    /// Creates a per-CPU workqueue that lockdep does not track.
    pub(super) fn untracked(name: &CStr) -> Option<Self> {
        // SAFETY: The name is a C string, which the kernel copies.
        NonNull::new(unsafe { ffi::katomic_alloc_untracked_workqueue(compat::c_chars(name)) })
            .map(Self)
    }

    /// Creates a per-CPU workqueue that also has C's `flags`.
    pub(super) fn per_cpu(name: &CStr, flags: c_uint) -> Result<Self> {
        Self::new(name, bindings::wq_flags_WQ_PERCPU | flags)
    }

    pub(super) fn unbound(name: &CStr) -> Result<Self> {
        Self::new(name, bindings::wq_flags_WQ_UNBOUND)
    }

    pub(super) fn as_ptr(&self) -> *mut bindings::workqueue_struct {
        self.0.as_ptr()
    }
}

impl Drop for OwnedQueue {
    fn drop(&mut self) {
        // SAFETY: This value owns the workqueue, and its users have stopped queueing items before
        // they drop it.
        unsafe { bindings::destroy_workqueue(self.as_ptr()) };
    }
}
