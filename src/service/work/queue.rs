// SPDX-License-Identifier: GPL-2.0

//! Workqueues.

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

    /// Returns the workqueue that only `work_on_cpu` and its like use, if there is memory to make it.
    ///
    /// It is never destroyed, and nothing in it belongs to a module.
    pub(super) fn for_calls(registry: &Registry) -> Result<*mut bindings::workqueue_struct> {
        if registry.call_queue.load(Acquire).is_null() {
            let new = Self::new(c"katomic_calls", true)?;
            // Another task may have been first.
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
        // SAFETY: This value owns the workqueue, and nothing queues on it any more.
        unsafe { bindings::destroy_workqueue(self.as_ptr()) };
    }
}

/// A per-CPU workqueue for the `kernel` crate's work items. C: `alloc_workqueue()`.
///
/// Dropping it, in any context, does not wait. The items that are queued still run. Neither the module
/// that made the queue nor one that queued an item on it unloads until they have, which none of the
/// `kernel` crate's own queues ensures.
pub struct Queue {
    handle: Handle<QueueSource>,
    /// It is valid until a grace period after the service is stopped.
    source: *const QueueSource,
    owner: *mut bindings::module,
}

// SAFETY: The source is `Sync`, and the module's address is only compared.
unsafe impl Send for Queue {}

// SAFETY: As for `Send`.
unsafe impl Sync for Queue {}

/// # Invariants
///
/// `entry` names `queue`, and its other fields are used only under the registry's lock.
struct QueueSource {
    registry: &'static Registry,
    entry: LentQueue,
    queue: OwnedQueue,
}

// SAFETY: Any task may use or destroy a workqueue, and the registry's lock protects the entry.
unsafe impl Send for QueueSource {}

// SAFETY: As for `Send`; the workqueue functions lock what they need.
unsafe impl Sync for QueueSource {}

impl QueueSource {
    /// Lists the queue for the caller's module to flush when it is unloaded, unless that is under way.
    #[cold]
    fn lend(&self) -> Result {
        let locked = self.registry.lock();
        if !self.entry.node.is_listed() {
            // SAFETY: The entry is in no list and is pinned, and `drop` removes it.
            unsafe { locked.lent_queues().push(&self.entry) };
        }
        drop(locked);
        (!Owner::is_unloading()).then_some(()).ok_or(ENODEV)
    }
}

impl Source for QueueSource {
    fn end(service: &Service) {
        // The registry does not see the items run, so it could not tell whether one waits for us.
        service.end_later();
    }
}

impl Drop for QueueSource {
    fn drop(&mut self) {
        // SAFETY: This task may sleep. The service is stopped, so after the grace period nobody is
        // queueing an item or will.
        unsafe {
            bindings::synchronize_rcu();
            bindings::drain_workqueue(self.queue.as_ptr());
        }
        self.registry.sleep_until(&self.entry, |locked| {
            let unused = self.entry.flushers.get() == 0;
            if unused && self.entry.node.is_listed() {
                // SAFETY: This is the only list that the entry can be in, and no flusher has it.
                unsafe { locked.lent_queues().remove(&self.entry) };
            }
            unused
        });
    }
}

/// Waits for the items that this module has queued on other modules' workqueues, at its unload.
pub(in crate::service) fn flush_lent_queues(registry: &'static Registry) {
    let claim = |entry: &LentQueue, locked: &Locked| {
        locked.count_up(&entry.flushers);
        ptr::from_ref(entry)
    };
    // SAFETY: This task may sleep. After the grace period this module queues nothing more.
    unsafe { bindings::synchronize_rcu() };
    let locked = registry.lock();
    let mut next = locked
        .lent_queues()
        .first()
        .map(|entry| claim(entry, &locked));
    drop(locked);
    while let Some(claimed) = next {
        // SAFETY: An entry and its workqueue live while it has a flusher.
        let entry = unsafe { &*claimed };
        // SAFETY: As above.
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
    /// Creates a queue. Fails with `ENOMEM`, or with `EDEADLK` where it may not sleep.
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
    /// item has finished, the item goes on elsewhere, so it gets no proof of its CPU.
    ///
    /// Fails with `ENXIO` if the CPU is offline, and with `ENODEV` once the `exit` of the queue's
    /// module or of the caller's has returned. If the caller's first use of another module's queue is in
    /// its `exit`, where it may not sleep, that fails too. Then the item is dropped.
    #[doc(alias = "schedule_work_on")]
    pub fn queue_work_on<W, const ID: u64>(&self, cpu: CpuId, item: W) -> Result<W::EnqueueOutput>
    where
        W: RawWorkItem<ID> + Send + 'static,
    {
        let is_lent = self.owner != ffi::this_module();
        if is_lent {
            Owner::prepare_to_borrow()?;
        }
        // It keeps the CPU online, and is the read side of the grace periods above.
        let _guard = guard::disable_preemption();
        if self.handle.is_stopped() {
            return Err(ENODEV);
        }
        // SAFETY: The service was not stopped, so the source lives until preemption is enabled.
        let source = unsafe { &*self.source };
        if is_lent {
            source.lend()?;
        }
        if !smp::is_online(cpu) {
            return Err(ENXIO);
        }
        let queue = source.queue.as_ptr();
        // SAFETY: The queue is valid. The item is `Send` and `'static`, and the work that it passes is
        // valid until it has run, unless this returns false.
        Ok(unsafe { item.__enqueue(|work| bindings::queue_work_on(cpu.into(), queue, work)) })
    }
}
