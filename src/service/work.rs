// SPDX-License-Identifier: GPL-2.0

//! Work on a chosen CPU, which unlike a [cross-CPU call](crate::smp) may sleep.
//!
//! # Examples
//!
//! ```
//! use katomic::{define_per_cpu, guard::Pinned, local::LocalU32, smp, work};
//! use kernel::time::{delay::fsleep, Delta};
//!
//! define_per_cpu!(static VISITS: LocalU32 = LocalU32::new(0));
//!
//! work::schedule_on_each_cpu(|here| {
//!     fsleep(Delta::from_millis(1));
//!     VISITS.get_with(here).inc();
//! })?;
//! for cpu in smp::online_cpus() {
//!     assert_eq!(VISITS.read(cpu), Some(1));
//!     assert_eq!(work::work_on_cpu(cpu, |here| here.cpu())?, cpu);
//! }
//! ```

use super::lifetime::{Gate, Service, Source};
use crate::{
    compat, ffi,
    guard::{self, MigrateGuard},
    preempt,
    smp::{self, CpusGuard},
};
use core::{
    cell::UnsafeCell,
    ffi::CStr,
    ptr::{self, NonNull},
};
use kernel::{bindings, cpu::CpuId, error::to_result, prelude::*, workqueue::RawWorkItem};

/// A wait for work items, as a service, so that one of them never waits for the caller.
struct Errand;

impl Source for Errand {
    const NAME: &'static CStr = c"katomic_work_closure";

    fn halt(&mut self) {}
}

/// Calls `f` once on `only`, or on each online CPU.
fn run_on(only: Option<CpuId>, f: &(dyn Fn(&MigrateGuard) + Sync)) -> Result {
    type Job<'a> = (Gate, &'a (dyn Fn(&MigrateGuard) + Sync));

    /// # Safety
    ///
    /// The caller must be a work item for which `run_on` is waiting, with its `Job`.
    unsafe extern "C" fn run(job: *mut c_void) {
        // SAFETY: By the requirement above. So the service's handle lives, this may sleep, and the
        // task that waits for it holds the hotplug lock.
        unsafe {
            let (gate, f) = *job.cast::<Job<'_>>();
            gate.call_anyway(|| CpusGuard::lend(|_| f(&guard::disable_migration())));
        }
    }

    let _cpus = smp::cpus_read_lock()?;
    if only.is_some_and(|cpu| !smp::is_online(cpu)) {
        return Err(ENXIO);
    }
    let errand = Service::new(|_| Ok(Errand))?;
    let mut job: Job<'_> = (errand.gate(), f);
    let (cpu, job) = (only.map_or(-1, i32::from), ptr::from_mut(&mut job).cast());
    // SAFETY: The CPUs stay online, and it waits for the work items, so the job outlives them.
    errand.await_calls(|| to_result(unsafe { ffi::katomic_work_on_cpus(cpu, Some(run), job) }))
}

/// Runs `f` in a task on every online CPU at once, and waits. C: `schedule_on_each_cpu()`.
///
/// No CPU comes or goes meanwhile. The errors are those of [`smp::cpus_read_lock`].
pub fn schedule_on_each_cpu(f: impl Fn(&MigrateGuard) + Sync) -> Result {
    run_on(None, &f)
}

/// Runs `f` in a task on `cpu`, and returns its result. C: `work_on_cpu_safe()`.
///
/// Fails with `ENXIO` if the CPU is offline; otherwise it stays online meanwhile. The other errors
/// are those of [`smp::cpus_read_lock`].
pub fn work_on_cpu<R: Send>(cpu: CpuId, f: impl FnOnce(&MigrateGuard) -> R + Send) -> Result<R> {
    struct OneTask<T>(UnsafeCell<T>);

    // SAFETY: The only value is used below, by one work item while its owner waits.
    unsafe impl<T: Send> Sync for OneTask<T> {}

    let state = OneTask(UnsafeCell::new((Some(f), None)));
    let shared = &state;
    run_on(Some(cpu), &|here| {
        // SAFETY: This runs once, and nothing else uses the state meanwhile.
        let (f, result) = unsafe { &mut *{ shared }.0.get() };
        *result = f.take().map(|f| f(here));
    })?;
    state.0.into_inner().1.ok_or(ENXIO)
}

/// A per-CPU workqueue for the `kernel` crate's work items. C: `alloc_workqueue()`.
///
/// Dropping it, in any context, does not wait. The items that are queued still run, and the module
/// does not unload until they have, which none of the `kernel` crate's own queues ensures.
pub struct Queue {
    raw: RawQueue,
    service: Option<Service<Option<RawQueue>>>,
}

/// A workqueue, which is valid until the source that has it is halted.
#[derive(Clone, Copy)]
struct RawQueue(NonNull<bindings::workqueue_struct>);

// SAFETY: Any task may use a workqueue.
unsafe impl Send for RawQueue {}

// SAFETY: The workqueue functions lock what they need.
unsafe impl Sync for RawQueue {}

impl Source for Option<RawQueue> {
    const NAME: &'static CStr = c"katomic_workqueue";

    fn halt(&mut self) {
        if let Some(queue) = self.take() {
            // SAFETY: The gate is closed, so after a grace period nobody is queueing or will.
            unsafe {
                bindings::synchronize_rcu();
                bindings::destroy_workqueue(queue.0.as_ptr());
            }
        }
    }
}

impl Queue {
    /// Creates a queue. Fails with `ENOMEM`, or with `EDEADLK` where it may not sleep.
    pub fn new(name: &CStr) -> Result<Self> {
        let service = Service::new(|_| Ok(None))?;
        let raw = service.change(|source| {
            // SAFETY: The name is a C string, which the kernel copies.
            let raw = NonNull::new(unsafe { ffi::katomic_alloc_workqueue(compat::c_chars(name)) });
            *source = raw.map(RawQueue);
            source.ok_or(ENOMEM)
        })?;
        Ok(Self {
            raw,
            service: Some(service),
        })
    }

    /// Queues `item` to run on `cpu`, in any context but an NMI. C: `queue_work_on()`.
    ///
    /// The result is that of the `kernel` crate's `enqueue`. If the CPU goes offline before the
    /// item has finished, the item goes on elsewhere, so it gets no proof of its CPU.
    ///
    /// Fails with `ENXIO` if the CPU is offline, and with `ENODEV` once the module's `exit` has
    /// returned. Then the item is dropped.
    #[doc(alias = "schedule_work_on")]
    pub fn queue_work_on<W, const ID: u64>(&self, cpu: CpuId, item: W) -> Result<W::EnqueueOutput>
    where
        W: RawWorkItem<ID> + Send + 'static,
    {
        // It keeps the CPU online, and is the read side of `halt`'s grace period.
        let _guard = preempt::disable();
        if self.service.as_ref().is_none_or(Service::is_ending) {
            return Err(ENODEV);
        }
        if !smp::is_online(cpu) {
            return Err(ENXIO);
        }
        // SAFETY: The queue has not been halted. The item is `Send` and `'static`, and the work
        // that it passes is valid until it has run, unless this returns false.
        Ok(unsafe {
            item.__enqueue(|work| bindings::queue_work_on(cpu.into(), self.raw.0.as_ptr(), work))
        })
    }
}

impl Drop for Queue {
    fn drop(&mut self) {
        // The registry does not see the items run, so it could not tell whether one waits for us.
        if let Some(service) = self.service.take() {
            service.drop_later();
        }
    }
}
