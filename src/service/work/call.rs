// SPDX-License-Identifier: GPL-2.0

//! Running a closure in a task on other CPUs, and waiting for it.

use super::OwnedQueue;
use crate::{
    cpu::{
        guard::{self, MigrateGuard},
        hotplug_lock::with_borrowed_lock,
        smp::{self, CpusGuard},
    },
    ffi,
    registry::{Activity, Registry},
    service::lockdep::Class,
    sync::atomic::Relaxed,
};
use core::{
    cell::{Cell, UnsafeCell},
    ptr, slice,
};
use kernel::{bindings, cpu::CpuId, prelude::*, types::Opaque};

/// How many callers at a time share one workqueue. That runs only so many items at once on a CPU, and if
/// all of those waited for further items, none would end. So later callers make their own.
const SHARING_CALLERS: usize = bindings::wq_consts_WQ_DFL_ACTIVE as usize;

/// One call of a closure on some CPUs. It lives on the stack of the task that waits.
struct Request<'a> {
    registry: &'static Registry,
    calls: Activity,
    closure: &'a (dyn Fn(&CpusGuard) + Sync),
}

/// The part of a request for one CPU.
#[repr(C)]
struct Item {
    work: Opaque<bindings::work_struct>,
    /// The address of the `Request`.
    request: Cell<*const ()>,
}

impl Item {
    fn new() -> Self {
        Self {
            work: Opaque::uninit(),
            request: Cell::new(ptr::null()),
        }
    }

    /// # Safety
    ///
    /// Only the workqueue may call this, for an item that `Request::run` has queued.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: The work item starts an `Item`, whose request lives until this has returned.
        let request = unsafe { &*(*work.cast::<Self>()).request.get().cast::<Request<'_>>() };
        // SAFETY: The task that waits for this item holds the hotplug lock. The closure is `Sync` and
        // returns nothing, so it has nowhere to keep a guard.
        let call = || unsafe { with_borrowed_lock(request.registry, request.closure) };
        request.registry.call(
            &request.calls,
            |_| true,
            || Class::UNDER_HOTPLUG_LOCK.run(call),
        );
    }
}

impl<'a> Request<'a> {
    fn new(cpus: &CpusGuard, closure: &'a (dyn Fn(&CpusGuard) + Sync)) -> Self {
        Self {
            registry: cpus.registry(),
            calls: Activity::new(),
            closure,
        }
    }

    /// Runs an item on each of `targets`, and waits. The caller holds the hotplug lock.
    fn run(
        &self,
        items: &[Item],
        on_stack: bool,
        targets: &mut dyn Iterator<Item = CpuId>,
    ) -> Result {
        let crowded = self.registry.work_callers.fetch_inc(Relaxed) >= SHARING_CALLERS;
        let own = crowded
            .then(|| OwnedQueue::untracked(c"katomic_call"))
            .flatten();
        let queue = match &own {
            Some(own) => own.as_ptr(),
            // SAFETY: The variable does not change after boot.
            None => OwnedQueue::for_calls(self.registry)
                .unwrap_or(unsafe { bindings::system_percpu_wq }),
        };
        let result = self.registry.waiting_for(&self.calls, || {
            let mut queued = 0;
            for (item, cpu) in items.iter().zip(targets) {
                item.request.set(ptr::from_ref(self).cast());
                // SAFETY: The item, the request and the queue outlive the flush below.
                unsafe {
                    ffi::katomic_init_work(item.work.get(), Some(Item::run), on_stack);
                    bindings::queue_work_on(cpu.into(), queue, item.work.get());
                }
                queued += 1;
            }
            for item in items.iter().take(queued) {
                // SAFETY: The item was initialised above, and is idle after the flush.
                unsafe {
                    bindings::flush_work(item.work.get());
                    if on_stack {
                        ffi::katomic_destroy_work_on_stack(item.work.get());
                    }
                }
            }
        });
        self.registry.work_callers.dec(Relaxed);
        result
    }
}

/// Runs `f` once, in a task on `cpu`. It does not fail for lack of memory.
///
/// `f` is borrowed and returns nothing, so that no layer copies a large closure or result on the stack.
/// Fails with `ENXIO` if the CPU is offline, and with `EDEADLK` if the caller may not sleep.
pub(in crate::service) fn call_on(
    cpus: &CpusGuard,
    cpu: CpuId,
    f: &mut (dyn FnMut(&CpusGuard) + Send),
) -> Result {
    struct OneTask<T>(UnsafeCell<T>);

    // SAFETY: The only value is used below, by one work item while its owner waits.
    unsafe impl<T: Send> Sync for OneTask<T> {}

    if !smp::is_online(cpu) {
        return Err(ENXIO);
    }
    let shared = &OneTask(UnsafeCell::new(f));
    // SAFETY: This runs once, and nothing else uses `f` meanwhile.
    let closure = |cpus: &CpusGuard| unsafe { (*{ shared }.0.get())(cpus) };
    let item = Item::new();
    Request::new(cpus, &closure).run(slice::from_ref(&item), true, &mut [cpu].into_iter())
}

/// Calls `f`, which waits for a closure, under the hotplug lock.
pub(super) fn with_lock_for_call<R>(f: impl FnOnce(&CpusGuard) -> R) -> Result<R> {
    // A task that has the lock already may have taken others since, which come after it in the order.
    let is_outermost = Registry::get()?.lock().hotplug_hold().is_none();
    smp::with_cpus_read_lock(|cpus| {
        if is_outermost {
            Class::UNDER_HOTPLUG_LOCK.note_wait();
        }
        f(cpus)
    })
}

/// Runs `f` in a task on every online CPU at once, and waits. C: `schedule_on_each_cpu()`.
///
/// No CPU comes or goes meanwhile. The errors are those of [`smp::cpus_read_lock`].
pub fn schedule_on_each_cpu(f: impl Fn(&MigrateGuard) + Sync) -> Result {
    let closure = |_: &CpusGuard| f(&guard::disable_migration());
    with_lock_for_call(|cpus| {
        let mut items = KVec::with_capacity(smp::online_cpus().count(), GFP_KERNEL)?;
        for _ in smp::online_cpus() {
            items.push(Item::new(), GFP_KERNEL)?;
        }
        Request::new(cpus, &closure).run(&items, false, &mut smp::online_cpus())
    })?
}

/// Runs `f` in a task on `cpu`, and returns its result. C: `work_on_cpu()` under `cpus_read_lock()`.
///
/// Fails with `ENXIO` if the CPU is offline; otherwise it stays online meanwhile. The other errors
/// are those of [`smp::with_cpus_read_lock`]. Like any value, `f` and its result are copied on the stack,
/// so borrow or box what is larger than a kilobyte or so.
#[doc(alias = "work_on_cpu_safe")]
pub fn work_on_cpu<R: Send>(cpu: CpuId, f: impl FnOnce(&MigrateGuard) -> R + Send) -> Result<R> {
    let (mut f, mut result) = (Some(f), None);
    let mut run = |_: &CpusGuard| result = f.take().map(|f| f(&guard::disable_migration()));
    with_lock_for_call(|cpus| call_on(cpus, cpu, &mut run))??;
    result.ok_or(ENXIO)
}
