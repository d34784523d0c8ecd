// SPDX-License-Identifier: GPL-2.0

//! Running a closure in a task on other CPUs, and waiting for it.

use crate::{
    cpu::{
        guard::{self, MigrateGuard},
        hotplug_lock::with_borrowed_lock,
        smp::{self, CpusGuard},
    },
    ffi,
    registry::{
        lockdep::{Class, Waiter},
        Activity, Registry,
    },
    service::workqueue::OwnedQueue,
    sync::atomic::Relaxed,
};
use core::{
    cell::{Cell, UnsafeCell},
    ptr,
};
use kernel::{bindings, cpu::CpuId, prelude::*, types::Opaque};

/// How many callers at a time may use the shared workqueue.
///
/// A workqueue runs at most this many items at once on a CPU (`max_active`). If all of those waited
/// for further items on the same workqueue, none would ever return. So each caller beyond this
/// number creates a workqueue of its own.
const SHARING_CALLERS: usize = bindings::wq_consts_WQ_DFL_ACTIVE as usize;

/// One call of a closure on some CPUs. It lives on the stack of the task that waits, which holds the
/// hotplug lock for `'a` and runs none of the module's code meanwhile.
struct Request<'a> {
    registry: &'static Registry,
    calls: Activity,
    closure: &'a (dyn Fn(&CpusGuard) + Sync),
}

/// The work item that runs a request on one CPU.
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
        // SAFETY: `work` is the first field of a `repr(C)` `Item`. `Request::run` stored its own
        // address there, and flushes the item before it returns.
        let request = unsafe { &*(*work.cast::<Self>()).request.get().cast::<Request<'_>>() };
        // SAFETY: The task that waits for this item holds the hotplug lock. The closure is `Sync`
        // and returns nothing, and a `CpusGuard` is neither `Send` nor `Sync`, so no guard can
        // outlive the call.
        let call = || unsafe { with_borrowed_lock(request.registry, request.closure) };
        let tracked = || Class::UNDER_HOTPLUG_LOCK.run(call);
        let (admit, no_other_class) = (|_: &_| true, || None);
        request
            .registry
            .call(&request.calls, admit, no_other_class, tracked);
    }
}

impl<'a> Request<'a> {
    fn new(cpus: &'a CpusGuard, closure: &'a (dyn Fn(&CpusGuard) + Sync)) -> Self {
        Self {
            registry: cpus.registry(),
            calls: Activity::new(),
            closure,
        }
    }

    /// Queues one of `items` on each CPU of `targets`, and waits for them. `on_stack` says whether
    /// the items are on the stack.
    fn run(
        &self,
        items: &mut [Item],
        on_stack: bool,
        targets: &mut dyn Iterator<Item = CpuId>,
    ) -> Result {
        let crowded = self.registry.work_callers.fetch_inc(Relaxed) >= SHARING_CALLERS;
        let own = crowded
            .then(|| OwnedQueue::untracked(c"katomic_call"))
            .flatten();
        let queue = match &own {
            Some(own) => own.as_ptr(),
            // SAFETY: `system_percpu_wq` is set at boot and never written again.
            None => OwnedQueue::for_calls(self.registry)
                .unwrap_or(unsafe { bindings::system_percpu_wq }),
        };
        let result = self.registry.waiting_for(&self.calls, || {
            let mut queued = 0;
            for (item, cpu) in items.iter().zip(targets) {
                item.request.set(ptr::from_ref(self).cast());
                // SAFETY: The item is not in use yet. It, the request and the workqueue all stay
                // valid and in place until the flush below has returned.
                unsafe {
                    ffi::katomic_init_work(item.work.get(), Some(Item::run), on_stack);
                    bindings::queue_work_on(cpu.into(), queue, item.work.get());
                }
                queued += 1;
            }
            for item in items.iter().take(queued) {
                // SAFETY: The loop above initialised this item, and `waiting_for` has checked that
                // the task may sleep. After the flush the item is idle, so it may be destroyed.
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

/// Runs `f` once in a task on `cpu`, and waits for it. It does not fail for lack of memory.
///
/// `f` is borrowed and returns nothing, so that the functions in between do not each copy a large
/// closure or result onto the stack.
///
/// Fails with `ENXIO` if the CPU is offline, and with `EDEADLK` if the caller may not sleep.
pub(in crate::service) fn call_on(
    cpus: &CpusGuard,
    cpu: CpuId,
    f: &mut (dyn FnMut(&CpusGuard) + Send),
) -> Result {
    struct OneTask<T>(UnsafeCell<T>);

    impl<T> OneTask<T> {
        fn get(&self) -> *mut T {
            self.0.get()
        }
    }

    // SAFETY: The only `OneTask` is `shared` below. A single work item uses it while this task
    // waits, so its content is in effect sent to that item, and `T` is `Send`.
    unsafe impl<T: Send> Sync for OneTask<T> {}

    if !smp::is_online(cpu) {
        return Err(ENXIO);
    }
    let shared = OneTask(UnsafeCell::new(f));
    let closure = |cpus: &CpusGuard| {
        // SAFETY: There is only one item, so this closure runs once, and the task that waits does
        // not use `f` meanwhile. So the mutable borrow is exclusive.
        let f = unsafe { &mut *shared.get() };
        f(cpus)
    };
    Request::new(cpus, &closure).run(&mut [Item::new()], true, &mut [cpu].into_iter())
}

/// Calls `f` with the hotplug lock held, and tells lockdep that `f` will wait for a closure.
pub(super) fn with_lock_for_call<R>(f: impl FnOnce(&CpusGuard) -> R) -> Result<R> {
    // lockdep is told only if the task does not hold the hotplug lock yet. Otherwise it may have
    // taken other locks inside that one, and lockdep would wrongly order those before the locks of
    // all closures that share the class.
    let is_outermost = Registry::get()?.lock().hotplug_hold().is_none();
    smp::with_cpus_read_lock(|cpus| {
        if is_outermost {
            Class::UNDER_HOTPLUG_LOCK.note_wait(Waiter::Outsider);
        }
        f(cpus)
    })
}

/// Runs `f` in a task on every online CPU at once, and waits. C: `schedule_on_each_cpu()`.
///
/// No CPU comes online or goes offline meanwhile. The errors are those of [`smp::cpus_read_lock`].
pub fn schedule_on_each_cpu(f: impl Fn(&MigrateGuard) + Sync) -> Result {
    let closure = |_: &CpusGuard| f(&guard::disable_migration());
    with_lock_for_call(|cpus| {
        let mut items = KVec::with_capacity(smp::online_cpus().count(), GFP_KERNEL)?;
        for _ in smp::online_cpus() {
            items.push(Item::new(), GFP_KERNEL)?;
        }
        Request::new(cpus, &closure).run(&mut items, false, &mut smp::online_cpus())
    })?
}

/// Runs `f` in a task on `cpu`, and returns its result. C: `work_on_cpu()` under
/// `cpus_read_lock()`.
///
/// Fails with `ENXIO` if the CPU is offline. Otherwise the CPU stays online until `f` returns. The
/// other errors are those of [`smp::with_cpus_read_lock`].
///
/// `f` and its result are passed by value on the kernel stack, so borrow or box anything that is
/// larger than about a kilobyte.
#[doc(alias = "work_on_cpu_safe")]
pub fn work_on_cpu<R: Send>(cpu: CpuId, f: impl FnOnce(&MigrateGuard) -> R + Send) -> Result<R> {
    let (mut f, mut result) = (Some(f), None);
    let mut run = |_: &CpusGuard| result = f.take().map(|f| f(&guard::disable_migration()));
    with_lock_for_call(|cpus| call_on(cpus, cpu, &mut run))??;
    result.ok_or(ENXIO)
}
