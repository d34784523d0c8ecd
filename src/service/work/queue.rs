// SPDX-License-Identifier: GPL-2.0

//! Workqueues.
//!
//! A module may queue an item on a [`Queue`] that another module created. The queue is then *lent*,
//! and the registry lists it. When a module that has borrowed any queue is unloaded, it flushes all
//! the listed ones, so that none of its items runs afterwards.

use crate::{
    compat,
    cpu::{guard, smp},
    ffi,
    registry::{list::Node, LentQueue, Locked, Registry},
    service::lifetime::{owner::Owner, Handle, Service, Source},
    sync::{
        atomic::{Acquire, Release},
        wait::wake_up_var,
    },
};
use core::{
    cell::Cell,
    ffi::CStr,
    ptr::{self, NonNull},
};
use kernel::{bindings, cpu::CpuId, prelude::*, workqueue::RawWorkItem};

/// A workqueue. Dropping it sleeps until its items have run.
pub(in crate::service) struct OwnedQueue(NonNull<bindings::workqueue_struct>);

impl OwnedQueue {
    fn new(name: &CStr, per_cpu: bool) -> Result<Self> {
        // SAFETY: The name is a C string, which the kernel copies.
        let raw = unsafe { ffi::katomic_alloc_workqueue(compat::c_chars(name), per_cpu) };
        NonNull::new(raw).map(Self).ok_or(ENOMEM)
    }

    /// Returns the workqueue that all modules share for `work_on_cpu` and its like, and creates it
    /// on first use. Fails with `ENOMEM`.
    ///
    /// It is never destroyed, and holds no pointer into the module that created it.
    pub(super) fn for_calls(registry: &Registry) -> Result<*mut bindings::workqueue_struct> {
        if registry.call_queue.load(Acquire).is_null() {
            let new = Self::new(c"katomic_calls", true)?;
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

    pub(in crate::service) fn unbound(name: &CStr) -> Result<Self> {
        Self::new(name, false)
    }

    pub(in crate::service) fn as_ptr(&self) -> *mut bindings::workqueue_struct {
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

/// A per-CPU workqueue for the `kernel` crate's work items. C: `alloc_workqueue()`.
///
/// Any context but an NMI may drop it. The drop does not wait, and the items that are queued still
/// run. Unloading the module that created the queue waits for them, and so does unloading a module
/// that has queued one of them. The `kernel` crate's own queues do not ensure that.
pub struct Queue {
    handle: Handle<QueueSource>,
    /// The source, which `queue_work_on` reaches without a lock. It stays valid until an RCU grace
    /// period after the service is stopped.
    source: *const QueueSource,
    /// The module that created the queue.
    owner: *mut bindings::module,
}

// SAFETY: `source` points to a `QueueSource`, which is `Sync`, and `owner` is only compared, never
// dereferenced.
unsafe impl Send for Queue {}

// SAFETY: `&Queue` gives only shared access to the `QueueSource`, which is `Sync`, and `owner` is
// never dereferenced.
unsafe impl Sync for Queue {}

/// The source of a [`Queue`].
///
/// # Invariants
///
/// `entry.raw` points to `queue`. The other fields of `entry` are used only under the registry's
/// lock.
struct QueueSource {
    registry: &'static Registry,
    entry: LentQueue,
    queue: OwnedQueue,
}

// SAFETY: Any task may use or destroy a workqueue, and the registry's lock protects the entry.
unsafe impl Send for QueueSource {}

// SAFETY: The workqueue functions do their own locking, and the mutable fields of `entry` are used
// only under the registry's lock.
unsafe impl Sync for QueueSource {}

impl QueueSource {
    /// Adds the queue to the registry's list, so that the caller's module flushes it when it is
    /// unloaded. Fails with `ENODEV` if that module is already being unloaded.
    #[cold]
    fn lend(&self) -> Result {
        let locked = self.registry.lock();
        if !self.entry.node.is_listed() {
            // SAFETY: The entry is in no list, as just tested under the lock. It is pinned in the
            // source's box, and `drop` removes it.
            unsafe { locked.lent_queues().push(&self.entry) };
        }
        drop(locked);
        (!Owner::is_unloading()).then_some(()).ok_or(ENODEV)
    }
}

impl Source for QueueSource {
    fn end(service: &Service) {
        // The registry does not record running items, so it cannot tell whether one is waiting for
        // this task. So the drop never waits.
        service.end_later();
    }
}

impl Drop for QueueSource {
    fn drop(&mut self) {
        // SAFETY: A source is dropped by a task that may sleep, and `self.queue` is still valid.
        // `queue_work_on` tests for a stopped service with preemption disabled, so after the grace
        // period nothing queues an item any more.
        unsafe {
            bindings::synchronize_rcu();
            bindings::drain_workqueue(self.queue.as_ptr());
        }
        self.registry.sleep_until(&self.entry, |locked| {
            let unused = self.entry.flushers.get() == 0;
            if unused && self.entry.node.is_listed() {
                // SAFETY: The entry is listed, and `lend` adds it only to this list. No flusher has
                // a reference to it, because `flushers` is zero.
                unsafe { locked.lent_queues().remove(&self.entry) };
            }
            unused
        });
    }
}

/// Flushes every lent queue, and so waits for the items that this module has queued on other
/// modules' workqueues. It is called when the module is unloaded.
pub(in crate::service) fn flush_lent_queues(registry: &'static Registry) {
    let claim = |entry: &LentQueue, locked: &Locked| {
        locked.count_up(&entry.flushers);
        ptr::from_ref(entry)
    };
    // SAFETY: The task that unloads a module may sleep. `queue_work_on` tests for unloading with
    // preemption disabled, so after the grace period this module queues no more items.
    unsafe { bindings::synchronize_rcu() };
    let locked = registry.lock();
    let mut next = locked
        .lent_queues()
        .first()
        .map(|entry| claim(entry, &locked));
    drop(locked);
    while let Some(claimed) = next {
        // SAFETY: `claim` has counted this task in `flushers`, and the source's `drop` waits for
        // that count to reach zero before the entry is freed.
        let entry = unsafe { &*claimed };
        // SAFETY: The workqueue is destroyed only after `flushers` has reached zero, and this task
        // is still counted there.
        unsafe { bindings::__flush_workqueue(entry.raw) };
        let locked = registry.lock();
        next = locked
            .lent_queues()
            .after(entry)
            .map(|later| claim(later, &locked));
        locked.count_down(&entry.flushers);
        drop(locked);
        wake_up_var(&claimed);
    }
}

impl Queue {
    /// Creates a queue. Fails with `ENOMEM`, or with `EDEADLK` if the caller may not sleep.
    pub fn new(name: &CStr) -> Result<Self> {
        let handle = Handle::new(|service| {
            let queue = OwnedQueue::new(name, true)?;
            let entry = LentQueue {
                node: Node::new(),
                raw: queue.as_ptr(),
                flushers: Cell::new(0),
            };
            let registry = service.registry();
            Ok(KBox::pin(
                QueueSource {
                    registry,
                    entry,
                    queue,
                },
                GFP_KERNEL,
            )?)
        })?;
        Ok(Self {
            source: handle.with_source(|source| Ok(ptr::from_ref(source)))?,
            handle,
            owner: ffi::this_module(),
        })
    }

    /// Queues `item` to run on `cpu`, in any context but an NMI. C: `queue_work_on()`.
    ///
    /// The result is that of the `kernel` crate's `enqueue`. If the CPU goes offline before the
    /// item has finished, the item continues on another CPU. That is why it is not given a
    /// [guard](crate::guard).
    ///
    /// Fails with `ENXIO` if the CPU is offline, and with `ENODEV` once the `exit` of the queue's
    /// module or of the caller's module has returned. After any error the item is dropped.
    ///
    /// It can also fail with `ENODEV` during the caller's `exit`, if that module has never before
    /// created a service or used another module's queue. katomic must then wait for its module
    /// notifier to be registered, which it cannot do in atomic context or on a kernel without
    /// `CONFIG_PREEMPT_COUNT`.
    #[doc(alias = "schedule_work_on")]
    pub fn queue_work_on<W, const ID: u64>(&self, cpu: CpuId, item: W) -> Result<W::EnqueueOutput>
    where
        W: RawWorkItem<ID> + Send + 'static,
    {
        let is_lent = self.owner != ffi::this_module();
        if is_lent {
            Owner::prepare_to_borrow()?;
        }
        // Disabling preemption keeps the CPU online. It is also the RCU read-side critical section
        // that `QueueSource::drop` and `flush_lent_queues` wait for.
        let _guard = guard::disable_preemption();
        if self.handle.is_stopped() {
            return Err(ENODEV);
        }
        // SAFETY: The service was not stopped when preemption was already disabled. The source's
        // `drop` waits for a grace period, so the source stays valid until `_guard` is dropped.
        let source = unsafe { &*self.source };
        if is_lent {
            source.lend()?;
        }
        if !smp::is_online(cpu) {
            return Err(ENXIO);
        }
        let queue = source.queue.as_ptr();
        // SAFETY: The workqueue is valid as long as `source` is. The item is `Send` and `'static`,
        // so it may run in another task at any later time. `__enqueue` keeps `work` valid until it
        // has run, and the closure returns false only if it did not queue it.
        Ok(unsafe { item.__enqueue(|work| bindings::queue_work_on(cpu.into(), queue, work)) })
    }
}
