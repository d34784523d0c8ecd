// SPDX-License-Identifier: GPL-2.0

//! The services that one module has made, and how they end when it is unloaded.

use super::service::{Service, Stopped};
use crate::{
    ffi,
    registry::{list::List, Locked, Registry},
    service::{hook_list::HookLists, workqueue::OwnedQueue},
    sync::{
        atomic::{Acquire, Atomic, Full, Relaxed},
        wait::{ensure_may_sleep, wake_up_var},
    },
};
use core::{cell::Cell, ptr};
use kernel::{bindings, prelude::*};

/// The fields of `ffi::katomic_module`, as atomics. Each module has its own copy of that variable.
/// The built-in drivers share one, and so count as one module that is never unloaded.
struct Statics {
    /// The module's owner, or null. It is a leaked `KBox`, which `unload` frees.
    owner: &'static Atomic<*mut Owner>,
    /// Whether the module's `exit` has returned, or its `init` has failed.
    unloading: &'static Atomic<bool>,
    /// Whether the module has queued a work item on another module's workqueue.
    borrows_queues: &'static Atomic<bool>,
}

#[inline]
fn statics() -> Statics {
    let module = &raw mut ffi::katomic_module;
    // SAFETY: The variable is static, and all accesses to it go through the atomics that this
    // function returns.
    unsafe {
        Statics {
            owner: Atomic::from_ptr((&raw mut (*module).owner).cast()),
            unloading: Atomic::from_ptr(&raw mut (*module).unloading),
            borrows_queues: Atomic::from_ptr(&raw mut (*module).borrows_queues),
        }
    }
}

/// Arranges for `unload` to be called when the module is unloaded.
///
/// Fails with `ENODEV` if the module is already being unloaded and its notifier could not be
/// registered in time.
fn watch_unload(may_sleep: bool) -> Result {
    if !cfg!(CONFIG_MODULES) {
        return Ok(());
    }
    // SAFETY: `ffi/unload.c` calls `unload` only after the module's `exit` or its failed `init`, as
    // `unload` requires.
    unsafe { ffi::katomic_watch_unload(Some(unload), may_sleep) }
        .then_some(())
        .ok_or(ENODEV)
}

/// A module's record of its services. It is created with the first of them.
///
/// # Invariants
///
/// `running` and `unfinished` are used only under the registry's lock.
#[pin_data]
pub(in crate::service) struct Owner {
    /// The services that have not been stopped.
    running: List<Service>,
    /// How many services have been added and have not finished, whether or not they are stopped.
    unfinished: Cell<usize>,
    /// Runs the work items that finish services. Destroying it waits for them to return, so none is
    /// still running the module's code when that is freed.
    finishers: OwnedQueue,
    #[pin]
    pub(in crate::service) hooks: HookLists,
}

impl Owner {
    /// Returns this module's owner, and creates it if there is none. It stays valid until the
    /// module is being unloaded and all its services have finished.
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
        let finishers = OwnedQueue::unbound(c"katomic_teardown")?;
        // INVARIANT: The fields are private, and each method that uses them takes the lock.
        let init = pin_init!(Self {
            running: List::new(),
            unfinished: Cell::new(0),
            finishers,
            hooks <- HookLists::new(),
        });
        let new = KBox::pin_init(init, GFP_KERNEL)?;
        watch_unload(true)?;
        let address = ptr::from_ref::<Self>(&new).cast_mut();
        // If another task has installed an owner meanwhile, that one is used and `new` is dropped.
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

    /// Makes this module's unloading wait for the work items that it queues on another module's
    /// workqueue.
    ///
    /// The caller must then disable preemption, check that the module is not unloading, and queue
    /// its item before it enables preemption again. `unload` waits for such sections
    /// with an RCU grace period.
    ///
    /// The first call may wait briefly for one of the kernel's workqueues, if `may_wait` is true.
    pub(in crate::service) fn prepare_to_borrow(may_wait: bool) -> Result {
        if !statics().borrows_queues.load(Acquire) {
            // Without a preemption count, `ensure_may_sleep` cannot tell that a spinlock is held,
            // so this never sleeps on such a kernel.
            watch_unload(may_wait && cfg!(CONFIG_PREEMPT_COUNT) && ensure_may_sleep().is_ok())?;
        }
        // Either `unload` sees this flag, or the caller sees that the module is unloading. It is
        // not enough to have read the flag, because another CPU's store may not have reached all.
        statics().borrows_queues.xchg(true, Full);
        Ok(())
    }

    /// Lists `service` as running, and counts it as unfinished.
    ///
    /// # Safety
    ///
    /// `service` must be new, and must stay valid until it is given to [`remove`](Self::remove).
    pub(super) unsafe fn add(&self, service: &Service, locked: &Locked) {
        // SAFETY: A new service is in no list, and the caller keeps it valid until `remove`.
        unsafe { self.running.push(service) };
        locked.count_up(&self.unfinished);
    }

    /// Takes `service` off the list of running services. It still counts as unfinished.
    ///
    /// # Safety
    ///
    /// `service` must have been added to this owner, and not removed.
    pub(super) unsafe fn remove(&self, service: &Service, _: &Locked) {
        // SAFETY: The caller guarantees that `add` put the service in this list, and that it is
        // still there.
        unsafe { self.running.remove(service) };
    }

    /// # Safety
    ///
    /// `work` must be an idle work item that stays valid until it has begun to run.
    pub(super) unsafe fn queue_finisher(&self, work: *mut bindings::work_struct) {
        let any_cpu = bindings::wq_misc_consts_WORK_CPU_UNBOUND as c_int;
        // SAFETY: The caller guarantees that the item is idle and stays valid until it runs. The
        // workqueue lives as long as `self`.
        unsafe { bindings::queue_work_on(any_cpu, self.finishers.as_ptr(), work) };
    }

    /// Notes that a service has finished, and wakes `finish_all`.
    ///
    /// # Safety
    ///
    /// This must be called exactly once for each service that was added to `this`. The caller must
    /// not use `this` afterwards, because `unload` may free it at once.
    pub(super) unsafe fn count_finished(this: *const Self, registry: &'static Registry) {
        let locked = registry.lock();
        // SAFETY: The count still includes the caller's service. `unload` frees the owner only
        // after it has seen a count of zero under the lock, which we hold.
        locked.count_down(unsafe { &(*this).unfinished });
        drop(locked);
        wake_up_var(&this);
    }

    fn stop_newest(&self, registry: &'static Registry) -> Option<Stopped> {
        let locked = registry.lock();
        self.running.last()?.stop_locked(&locked)
    }

    /// Stops and finishes the services that are still running, newest first, and waits for those
    /// that other tasks are finishing.
    fn finish_all(&self, registry: &'static Registry) {
        // Stop and interrupt all services before waiting for any, because the closure of one may be
        // waiting for the closure of another.
        let stopped = List::<Service>::new();
        while let Some(service) = self.stop_newest(registry) {
            service.interrupt();
            // SAFETY: Stopping the service took it out of `running`, so it is in no list. The
            // reference that `into_raw` leaks keeps it valid until it is removed below.
            unsafe { stopped.push(&*service.into_raw()) };
        }
        while let Some(service) = stopped.first() {
            // SAFETY: `service` is the first item of `stopped`. Each item came from `into_raw`
            // above, and is passed to `from_raw` once, as it leaves the list.
            unsafe {
                stopped.remove(service);
                Stopped::from_raw(service).finish_now();
            }
        }
        registry.sleep_until(self, |_| self.unfinished.get() == 0);
    }
}

/// Waits for the module's work items on other modules' workqueues, and ends all its services. A
/// second call does nothing.
///
/// # Safety
///
/// Only `ffi/unload.c` may call this, after the module's `exit` or its failed `init`.
unsafe extern "C" fn unload() {
    if statics().unloading.xchg(true, Full) {
        return;
    }
    // This cannot fail. The module has created a service or used another module's `Queue`, so the
    // registry exists, and this task may sleep.
    let Ok(registry) = Registry::get() else {
        return;
    };
    if statics().borrows_queues.load(Relaxed) {
        // SAFETY: This task may sleep. `Queue::queue_work_on` tests for unloading with preemption
        // disabled, so after the grace period this module queues no more items.
        unsafe { bindings::synchronize_rcu() };
        registry.flush_borrowed_queues();
    }
    let owner = statics().owner.load(Acquire);
    if !owner.is_null() {
        // SAFETY: The owner is freed only below, and the `xchg` above lets only one call get here.
        unsafe { &*owner }.finish_all(registry);
        statics().owner.store(ptr::null_mut(), Relaxed);
        // SAFETY: `create` leaked the owner from a `KBox`. Every service has finished, and `attach`
        // refuses new ones now that `unloading` is set.
        drop(unsafe { KBox::from_raw(owner) });
    }
}
