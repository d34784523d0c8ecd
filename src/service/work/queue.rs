// SPDX-License-Identifier: GPL-2.0

//! Workqueues.
//!
//! A module may queue an item on a [`Queue`] that another module created. The queue is then *lent*,
//! and the registry lists it, so that the borrower can flush it when it is unloaded.

use super::Flags;
use crate::{
    cpu::{guard, smp},
    ffi,
    registry::{LentQueue, Registry},
    service::{
        lifetime::{Handle, Owner, Source, Stopped},
        workqueue::OwnedQueue,
    },
};
use core::{ffi::CStr, ptr};
use kernel::{bindings, cpu::CpuId, prelude::*, sync::Arc, workqueue::RawWorkItem};

/// A per-CPU workqueue for the `kernel` crate's work items, and for a
/// [`PerCpuWork`](super::PerCpuWork::with_queue). C: `alloc_workqueue()`.
///
/// Its items still run after it is [dropped](crate#dropping-a-service). Unloading the module that
/// created the queue waits for them, and so does unloading a module that has queued one of them. The
/// `kernel` crate's own queues do not ensure that.
pub struct Queue {
    handle: Handle<QueueSource>,
    /// The source, which `queue_work_on` reaches without a lock. It stays valid until an RCU grace
    /// period after the service is stopped.
    source: *const QueueSource,
    /// The module that created the queue.
    owner: usize,
    flags: Flags,
}

// SAFETY: `source` points to a `QueueSource`, which is `Sync`.
unsafe impl Send for Queue {}

// SAFETY: `&Queue` gives only shared access to the `QueueSource`, which is `Sync`.
unsafe impl Sync for Queue {}

/// The source of a [`Queue`].
///
/// # Invariants
///
/// `entry` is that of `queue`, and the source is pinned.
struct QueueSource {
    registry: &'static Registry,
    entry: LentQueue,
    /// Each `PerCpuWork` that runs on the workqueue has a reference too.
    queue: Arc<OwnedQueue>,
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
        if Owner::is_unloading() {
            return Err(ENODEV);
        }
        // SAFETY: The source is pinned, and its `drop` withdraws the entry before the workqueue is
        // destroyed.
        unsafe { self.registry.lend(&self.entry) };
        Ok(())
    }
}

impl Source for QueueSource {
    fn finish(service: Stopped) {
        // The registry does not record running items, so it cannot tell whether one is waiting for
        // this task. So the drop never waits.
        service.finish_in_work_item();
    }
}

impl Drop for QueueSource {
    fn drop(&mut self) {
        // SAFETY: A source is dropped by a task that may sleep, and `self.queue` is still valid.
        // `queue_work_on` tests for a stopped service with preemption disabled, so after the grace
        // period it queues no item any more. The workqueue is flushed and not drained, because
        // draining would refuse the items of a `PerCpuWork` that still uses it.
        unsafe {
            bindings::synchronize_rcu();
            bindings::__flush_workqueue(self.queue.as_ptr());
        }
        self.registry.withdraw(&self.entry);
    }
}

impl Queue {
    /// Creates a queue. Fails with `ENOMEM`, or with `EDEADLK` if the caller may not sleep.
    pub fn new(name: &CStr) -> Result<Self> {
        Self::with_flags(name, Flags::default())
    }

    /// As [`new`](Self::new), with options.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::work::{Flags, Queue};
    ///
    /// let _completions = Queue::with_flags(c"my_disk", Flags::MEM_RECLAIM | Flags::HIGHPRI)?;
    /// ```
    pub fn with_flags(name: &CStr, flags: Flags) -> Result<Self> {
        let handle = Handle::new(|service| {
            let queue = Arc::new(OwnedQueue::per_cpu(name, flags.bits())?, GFP_KERNEL)?;
            // INVARIANT: The entry is made for this queue, and the source is pinned below.
            let source = QueueSource {
                registry: service.registry(),
                entry: LentQueue::new(queue.as_ptr()),
                queue,
            };
            Ok(KBox::pin(source, GFP_KERNEL)?)
        })?;
        Ok(Self {
            source: handle.with_source(|source| Ok(ptr::from_ref(source)))?,
            handle,
            owner: ffi::module_id(),
            flags,
        })
    }

    /// Returns a reference to the workqueue, which only a task that may sleep may drop. Fails with
    /// `ENODEV` if the queue's module has been unloaded.
    pub(super) fn share(&self) -> Result<Arc<OwnedQueue>> {
        self.handle.with_source(|source| Ok(source.queue.clone()))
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
    /// notifier to be registered, which it cannot do in atomic context, on a kernel without
    /// `CONFIG_PREEMPT_COUNT`, or for a queue with [`Flags::MEM_RECLAIM`].
    #[doc(alias = "schedule_work_on")]
    pub fn queue_work_on<W, const ID: u64>(&self, cpu: CpuId, item: W) -> Result<W::EnqueueOutput>
    where
        W: RawWorkItem<ID> + Send + 'static,
    {
        let is_lent = cfg!(CONFIG_MODULES) && self.owner != ffi::module_id();
        if is_lent {
            Owner::prepare_to_borrow(!self.flags.contains(Flags::MEM_RECLAIM))?;
        }
        // Disabling preemption keeps the CPU online. It is also the RCU read-side critical section
        // that `QueueSource::drop` and the unloading of this module wait for.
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
