// SPDX-License-Identifier: GPL-2.0

//! The services that one module has made, and how they end when it is unloaded.

use super::service::{Service, Stopped};
use crate::{
    ffi,
    registry::{list::List, Locked, Registry},
    service::{
        hotplug::HookLists,
        work::{flush_lent_queues, OwnedQueue},
    },
    sync::{
        atomic::{Acquire, Atomic, Full, Relaxed},
        wait::{ensure_may_sleep, wake_up_var},
    },
};
use core::{cell::Cell, ptr};
use kernel::{bindings, prelude::*};

/// `ffi::katomic_module`, whose fields are all used atomically.
struct Statics {
    /// Null, or a `KBox` that is freed when every service has finished at unload.
    owner: &'static Atomic<*mut Owner>,
    /// Whether the module's `exit` has returned, or its `init` has failed.
    unloading: &'static Atomic<bool>,
    /// Whether the module has queued a work item on another module's workqueue.
    borrows_queues: &'static Atomic<bool>,
}

#[inline]
fn statics() -> Statics {
    let module = &raw mut ffi::katomic_module;
    // SAFETY: The variable is static, and this function gives the only access to it.
    unsafe {
        Statics {
            owner: Atomic::from_ptr((&raw mut (*module).owner).cast()),
            unloading: Atomic::from_ptr(&raw mut (*module).unloading),
            borrows_queues: Atomic::from_ptr(&raw mut (*module).borrows_queues),
        }
    }
}

/// Has `unload` called when the module goes. Fails with `ENODEV` if it is too late for that.
fn watch_unload(may_sleep: bool) -> Result {
    // SAFETY: `unload` is the function that the hook expects.
    unsafe { ffi::katomic_watch_unload(Some(unload), may_sleep) }
        .then_some(())
        .ok_or(ENODEV)
}

/// What a module keeps about its services. It is made with the first of them.
///
/// # Invariants
///
/// `running` and `unfinished` are used only under the registry's lock.
#[pin_data]
pub(in crate::service) struct Owner {
    /// The services that have not been stopped.
    running: List<Service>,
    unfinished: Cell<usize>,
    /// Runs the work items that finish services. Destroying it waits until they have left our code.
    teardown: OwnedQueue,
    #[pin]
    pub(in crate::service) hooks: HookLists,
}

impl Owner {
    /// Returns this module's owner, which is valid while any of its services is unfinished.
    ///
    /// Fails with `ENOMEM`, or with `ENODEV` once the module is being unloaded.
    pub(super) fn of_this_module() -> Result<*const Self> {
        if Self::is_unloading() {
            return Err(ENODEV);
        }
        match Self::existing() {
            owner if owner.is_null() => Self::create(),
            owner => Ok(owner),
        }
    }

    /// Returns this module's owner, or null if it has none.
    pub(in crate::service) fn existing() -> *const Self {
        statics().owner.load(Acquire)
    }

    #[cold]
    fn create() -> Result<*const Self> {
        let teardown = OwnedQueue::unbound(c"katomic_teardown")?;
        let init = pin_init!(Self {
            running: List::new(),
            unfinished: Cell::new(0),
            teardown,
            hooks <- HookLists::new(),
        });
        let new = KBox::pin_init(init, GFP_KERNEL)?;
        watch_unload(true)?;
        let address = ptr::from_ref::<Self>(&new).cast_mut();
        // Another task may have been first.
        if statics()
            .owner
            .cmpxchg(ptr::null_mut(), address, Full)
            .is_ok()
        {
            core::mem::forget(new);
        }
        Ok(Self::existing())
    }

    #[inline]
    pub(in crate::service) fn is_unloading() -> bool {
        statics().unloading.load(Relaxed)
    }

    /// Makes the unload wait for the work items that this module queues on another's workqueue.
    ///
    /// Afterwards the caller must disable preemption, see that the module is not unloading, and queue.
    pub(in crate::service) fn prepare_to_borrow() -> Result {
        if !statics().borrows_queues.load(Acquire) {
            // A kernel without a preemption count cannot tell that a spinlock is held.
            watch_unload(cfg!(CONFIG_PREEMPT_COUNT) && ensure_may_sleep().is_ok())?;
            statics().borrows_queues.xchg(true, Full);
        }
        Ok(())
    }

    /// # Safety
    ///
    /// `service` must be new, and must stay valid until it is given to [`remove`](Self::remove).
    pub(super) unsafe fn add(&self, service: &Service, locked: &Locked) {
        // SAFETY: The requirements are the same.
        unsafe { self.running.push(service) };
        locked.count_up(&self.unfinished);
    }

    /// # Safety
    ///
    /// `service` must have been added to this owner, and not removed.
    pub(super) unsafe fn remove(&self, service: &Service, _: &Locked) {
        // SAFETY: `add` put it in the list.
        unsafe { self.running.remove(service) };
    }

    /// # Safety
    ///
    /// `work` must be an idle work item that stays valid until it has begun to run.
    pub(super) unsafe fn queue_teardown(&self, work: *mut bindings::work_struct) {
        let any_cpu = bindings::wq_misc_consts_WORK_CPU_UNBOUND as c_int;
        // SAFETY: The caller vouches for the item, and the workqueue lives as long as `self`.
        unsafe { bindings::queue_work_on(any_cpu, self.teardown.as_ptr(), work) };
    }

    /// # Safety
    ///
    /// This must be called once for each service that was added to `this`. It may free `this`.
    pub(super) unsafe fn count_finished(this: *const Self, registry: &'static Registry) {
        let locked = registry.lock();
        // SAFETY: The owner is not freed until this count is zero, which is tested under the lock.
        locked.count_down(unsafe { &(*this).unfinished });
        drop(locked);
        wake_up_var(&this);
    }

    fn stop_newest(&self, registry: &'static Registry) -> Option<Stopped> {
        let locked = registry.lock();
        self.running.last()?.stop(&locked)
    }

    /// Ends the services that are still running, newest first, and waits for those that are ending.
    fn end_all(&self, registry: &'static Registry) {
        // All are stopped before any is waited for, because one's closure may be waiting for another's.
        let stopped = List::<Service>::new();
        while let Some(service) = self.stop_newest(registry) {
            service.interrupt();
            // SAFETY: A stopped service is in no list, and its reference keeps it until it is removed.
            unsafe { stopped.push(&*service.into_raw()) };
        }
        while let Some(service) = stopped.first() {
            // SAFETY: It is in the list, which gives the reference from `into_raw` back.
            unsafe {
                stopped.remove(service);
                Stopped::from_raw(service).finish();
            }
        }
        registry.sleep_until(self, |_| self.unfinished.get() == 0);
    }
}

/// # Safety
///
/// Only `ffi/unload.c` may call this, after the module's `exit` or its failed `init`.
unsafe extern "C" fn unload() {
    if statics().unloading.xchg(true, Full) {
        return;
    }
    // The registry exists, because a service or a workqueue does, and this task may sleep.
    let Ok(registry) = Registry::get() else {
        return;
    };
    if statics().borrows_queues.load(Relaxed) {
        flush_lent_queues(registry);
    }
    let owner = statics().owner.load(Acquire);
    if !owner.is_null() {
        // SAFETY: Only this function frees the owner, below.
        unsafe { &*owner }.end_all(registry);
        statics().owner.store(ptr::null_mut(), Relaxed);
        // SAFETY: It came from a `KBox`. Every service has finished, and no other can be made.
        drop(unsafe { KBox::from_raw(owner) });
    }
}
