// SPDX-License-Identifier: GPL-2.0

//! A work item in each instance of a per-CPU variable.

use crate::{
    cpu::{
        guard::{self, Pinned},
        percpu::{DynPerCpu, PerCpu, PerCpuData, Shared},
        smp,
    },
    ffi,
    registry::{lockdep::Class, migration_is_disabled},
    service::lifetime::{Handle, ServiceRef, Source, Stopped},
    sync::{
        atomic::{Atomic, Relaxed},
        wait::{ensure_may_sleep, jiffies_for},
    },
};
use core::{marker::PhantomPinned, ops::Deref, ptr};
use kernel::{bindings, cpu::CpuId, prelude::*, sync::Arc, time::Delta, types::Opaque};

/// A per-CPU variable whose instances each have a work item. C: a `struct delayed_work` in per-CPU
/// data.
///
/// It dereferences to the variable. Queueing an item and running it take no reference count and
/// write nothing that other CPUs use, apart from what the workqueue itself does.
///
/// The handler gets the `PerCpuWork` and the CPU whose item is running. It may sleep. It runs on
/// that CPU, unless the CPU has gone offline since the item was queued, so it should reach the
/// instance through that argument. It never runs twice at once for the same CPU.
///
/// [Dropping](crate#dropping-a-service) the value cancels the items, and then drops the instances.
///
/// # Examples
///
/// ```
/// use katomic::{prelude::*, work::PerCpuWork};
/// use kernel::{sync::{Arc, Completion}, time::Delta};
///
/// let done = Arc::pin_init(Completion::new(), GFP_KERNEL)?;
/// let signal = done.clone();
/// let events = DynPerCpu::<Atomic<u32>>::zeroed(GFP_KERNEL)?;
/// let pending = PerCpuWork::new(events, move |pending, cpu| {
///     if let Some(events) = pending.remote(cpu) {
///         pr_debug!("flushed {} events\n", events.xchg(0, Relaxed));
///     }
///     signal.complete_all();
/// })?;
///
/// let here = guard::disable_migration();
/// pending.get_with(&here).inc(Relaxed);
/// pending.queue_delayed(Delta::from_millis(10))?;
/// drop(here);
/// done.wait_for_completion();
/// ```
pub struct PerCpuWork<T: PerCpuData + 'static> {
    /// This field is dropped before the handle. So the source holds the last reference, and the
    /// instances are freed by a task that may sleep.
    instances: Arc<Instances<T>>,
    /// It is `None` in the `PerCpuWork` that the source owns and passes to the handler.
    _handle: Option<Handle<Runner<T>>>,
}

/// What a `PerCpuWork` and its source share. Dropping it calls no code through a pointer into the
/// module that created it, so it can outlive that module.
struct Instances<T: PerCpuData> {
    data: DynPerCpu<T>,
    items: DynPerCpu<Shared<Item>>,
    service: ServiceRef,
}

/// One CPU's work item.
///
/// # Invariants
///
/// `work` calls `Runner::<T>::run`. Before the item can first be queued, `runner` is set to the
/// address of its `Runner<T>`.
#[pin_data]
#[repr(C)]
struct Item {
    #[pin]
    work: Opaque<bindings::delayed_work>,
    runner: Atomic<*mut ()>,
    cpu: CpuId,
}

// SAFETY: A `delayed_work` is not tied to a task or a CPU, and `runner` points to a `Runner`, which
// is `Sync`.
unsafe impl Send for Item {}

// SAFETY: `work` is used only through the workqueue functions, which do their own locking. The
// other fields are `Sync`.
unsafe impl Sync for Item {}

type Handler<T> = dyn Fn(&PerCpuWork<T>, CpuId) + Send + Sync;

/// The source of a [`PerCpuWork`], which owns the handler.
struct Runner<T: PerCpuData + 'static> {
    work: PerCpuWork<T>,
    class: Class,
    handler: KBox<Handler<T>>,
    /// Running handlers still borrow the runner while `drop` waits for them. Rust allows that only
    /// for a type that is not `Unpin`.
    _pin: PhantomPinned,
}

impl<T: PerCpuData + 'static> Runner<T> {
    /// # Safety
    ///
    /// Only the workqueue may call this, for an [`Item`] of a `PerCpuWork<T>`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        const { assert!(core::mem::offset_of!(bindings::delayed_work, work) == 0) };
        // SAFETY: `work` is at offset 0 of a `delayed_work`, which is the first field of a
        // `repr(C)` `Item`. `new` has stored the runner's address in the item. The runner keeps the
        // item allocated, and its `drop` waits for this function.
        let (item, this) = unsafe {
            let item = &*work.cast::<Item>();
            (item, &*item.runner.load(Relaxed).cast::<Self>())
        };
        if !this.work.instances.service.is_stopped() {
            this.class.run(|| (this.handler)(&this.work, item.cpu));
        }
    }
}

impl<T: PerCpuData + 'static> Source for Runner<T> {
    fn class(&self) -> Option<&Class> {
        Some(&self.class)
    }

    fn finish(service: Stopped) {
        // The registry does not record the handler's runs, because all CPUs would then contend for
        // its lock. So it cannot detect a deadlock with a handler, and the drop waits only in a
        // context that no handler can be waiting for.
        let may_be_awaited = || {
            // SAFETY: `current_work()` only reads the state of the current task.
            let in_work_item = !unsafe { bindings::current_work() }.is_null();
            in_work_item || migration_is_disabled() || service.registry().lock().is_in_call()
        };
        if ensure_may_sleep().is_err() || may_be_awaited() {
            service.finish_in_work_item();
        } else {
            service.finish_now_if_safe();
        }
    }
}

impl<T: PerCpuData + 'static> Drop for Runner<T> {
    fn drop(&mut self) {
        for (_, item) in self.work.instances.items.iter_remote() {
            // SAFETY: `new` initialised the item, and a source is dropped by a task that may sleep.
            // Nothing enables the item again, so it never runs after the runner is freed.
            unsafe { bindings::disable_delayed_work_sync(item.work.get()) };
        }
    }
}

impl<T: PerCpuData + 'static> PerCpuWork<T> {
    /// Gives each instance of `data` a work item that calls `handler`.
    ///
    /// Fails with `ENOMEM`, or with `EDEADLK` if the caller may not sleep.
    pub fn new(
        data: DynPerCpu<T>,
        handler: impl Fn(&Self, CpuId) + Send + Sync + 'static,
    ) -> Result<Self> {
        let item = |cpu| {
            // INVARIANT: `work` calls `run`, and `runner` is set below.
            Shared::pin_init(pin_init!(Item {
                work <- Opaque::ffi_init(|work| {
                    // SAFETY: `work` is valid for writes, and is the first field of a pinned
                    // `Item`, as `run` requires.
                    unsafe { ffi::katomic_init_delayed_work(work, Some(Runner::<T>::run)) }
                }),
                runner: Atomic::new(ptr::null_mut()),
                cpu,
            }))
        };
        let handle = Handle::new(|service| {
            let items = DynPerCpu::pin_init(item, GFP_KERNEL)?;
            let instances = Arc::new(
                Instances {
                    data,
                    items,
                    service,
                },
                GFP_KERNEL,
            )?;
            let runner = Runner {
                work: Self {
                    instances,
                    _handle: None,
                },
                class: Class::new(),
                handler: KBox::new(handler, GFP_KERNEL)?,
                _pin: PhantomPinned,
            };
            Ok(KBox::pin(runner, GFP_KERNEL)?)
        })?;
        let instances = handle.with_source(|runner| {
            for (_, item) in runner.work.instances.items.iter_remote() {
                // INVARIANT: Nothing can queue an item until this function has returned.
                item.runner
                    .store(ptr::from_ref(runner).cast_mut().cast(), Relaxed);
            }
            Ok(runner.work.instances.clone())
        })?;
        Ok(Self {
            instances,
            _handle: Some(handle),
        })
    }

    /// Queues the running CPU's item at once. See [`queue_delayed_on`](Self::queue_delayed_on) for
    /// the result.
    #[inline]
    pub fn queue(&self) -> Result<bool> {
        self.queue_delayed(Delta::ZERO)
    }

    /// Queues the running CPU's item after `delay`. See
    /// [`queue_delayed_on`](Self::queue_delayed_on) for the result.
    #[inline]
    pub fn queue_delayed(&self, delay: Delta) -> Result<bool> {
        let here = guard::disable_preemption();
        self.queue_delayed_on(here.cpu(), delay)
    }

    /// Queues the item of `cpu` at once. See [`queue_delayed_on`](Self::queue_delayed_on) for the
    /// result.
    #[inline]
    pub fn queue_on(&self, cpu: CpuId) -> Result<bool> {
        self.queue_delayed_on(cpu, Delta::ZERO)
    }

    /// Queues the item of `cpu` once `delay` has passed. C: `schedule_delayed_work_on()`.
    ///
    /// Any context but an NMI may call this. The delay is rounded up to jiffies. As in C, the
    /// kernel's timers cannot wait for longer than about 12 days, so a longer delay may end early.
    ///
    /// Returns false, and changes nothing, if the item is already pending. Whether it returns true
    /// or false, a run of the handler begins after this call, and sees what the caller wrote before
    /// it.
    ///
    /// Fails with `ENXIO` if the CPU is offline, and with `ENODEV` once the items have been
    /// cancelled.
    #[doc(alias("schedule_delayed_work_on", "queue_delayed_work_on"))]
    #[inline]
    pub fn queue_delayed_on(&self, cpu: CpuId, delay: Delta) -> Result<bool> {
        // No CPU can go offline while preemption is disabled.
        let _guard = guard::disable_preemption();
        if self.instances.service.is_stopped() {
            return Err(ENODEV);
        }
        let item = self
            .instances
            .items
            .remote(cpu)
            .filter(|_| smp::is_online(cpu));
        let (work, jiffies) = (item.ok_or(ENXIO)?.work.get(), jiffies_for(delay));
        // SAFETY: `self.instances` keeps the item allocated. The runner's `drop` disables the item,
        // so it cannot run after the runner is freed. `system_percpu_wq` is set at boot and never
        // destroyed.
        Ok(unsafe {
            bindings::queue_delayed_work_on(cpu.into(), bindings::system_percpu_wq, work, jiffies)
        })
    }
}

impl<T: PerCpuData + 'static> Deref for PerCpuWork<T> {
    type Target = PerCpu<T>;

    #[inline(always)]
    fn deref(&self) -> &PerCpu<T> {
        &self.instances.data
    }
}
