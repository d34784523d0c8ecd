// SPDX-License-Identifier: GPL-2.0

//! A work item in each instance of a per-CPU variable.

use crate::{
    cpu::{
        guard::{self, Pinned},
        percpu::{DynPerCpu, PerCpu, PerCpuData, Shared},
        smp,
    },
    ffi,
    registry::migration_is_disabled,
    service::{
        lifetime::{Handle, Service, ServiceRef, Source},
        lockdep::Class,
    },
    sync::{
        atomic::{Atomic, Relaxed},
        wait::{ensure_may_sleep, jiffies_for},
    },
};
use core::{ops::Deref, ptr};
use kernel::{bindings, cpu::CpuId, prelude::*, sync::Arc, time::Delta, types::Opaque};

/// A per-CPU variable whose instances each have a work item. C: a `struct delayed_work` in per-CPU data.
///
/// It dereferences to the variable. Queueing an item and running it take no reference count and
/// write nothing that other CPUs use, apart from what the workqueue itself does.
///
/// The handler gets this value, and the CPU whose item it is. It may sleep, and runs on that CPU
/// unless the CPU has gone offline since. It never runs twice at once for one CPU.
///
/// Dropping the value, in any context but an NMI, cancels the items. It waits for the running handlers
/// if the task may sleep and migrate, is in no closure of a service or work item, and does not hold the
/// hotplug lock. Otherwise a work item does that. The instances are dropped afterwards.
///
/// If the module that made the value is unloaded first, that cancels the items. The instances then stay
/// until the value is dropped, which must be in a context that may drop a [`DynPerCpu`]. If it never is,
/// they are leaked.
///
/// # Examples
///
/// ```
/// use katomic::{local::Local, percpu::DynPerCpu, work::PerCpuWork};
/// use kernel::{sync::{Arc, Completion}, time::Delta};
///
/// let done = Arc::pin_init(Completion::new(), GFP_KERNEL)?;
/// let signal = done.clone();
/// let pending = PerCpuWork::new(DynPerCpu::<Local>::zeroed(GFP_KERNEL)?, move |pending, _cpu| {
///     pr_debug!("flushed {} events\n", pending.this_cpu_xchg(0));
///     signal.complete_all();
/// })?;
///
/// pending.this_cpu_inc();
/// pending.queue_delayed(Delta::from_millis(10))?;
/// done.wait_for_completion();
/// ```
pub struct PerCpuWork<T: PerCpuData + 'static> {
    /// It is dropped before the handle, so that the last reference is the source's.
    instances: Arc<Instances<T>>,
    /// The value that the handler gets has none.
    _handle: Option<Handle<Runner<T>>>,
}

/// What the value and its source share. It has no code of the module that made it.
struct Instances<T: PerCpuData> {
    data: DynPerCpu<T>,
    items: DynPerCpu<Shared<Item>>,
    service: ServiceRef,
}

/// # Invariants
///
/// `work` calls `Runner::<T>::run`. If it can be queued, `runner` points to that `Runner<T>`.
#[pin_data]
#[repr(C)]
struct Item {
    #[pin]
    work: Opaque<bindings::delayed_work>,
    runner: Atomic<*mut ()>,
    cpu: CpuId,
}

// SAFETY: Any CPU may use a work item.
unsafe impl Send for Item {}

// SAFETY: The workqueue functions lock what they need, and the other fields are `Sync`.
unsafe impl Sync for Item {}

type Handler<T> = dyn Fn(&PerCpuWork<T>, CpuId) + Send + Sync;

struct Runner<T: PerCpuData + 'static> {
    work: PerCpuWork<T>,
    class: Class,
    handler: KBox<Handler<T>>,
}

impl<T: PerCpuData + 'static> Runner<T> {
    /// # Safety
    ///
    /// Only the workqueue may call this, for an [`Item`] of a `PerCpuWork<T>`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        const { assert!(core::mem::offset_of!(bindings::delayed_work, work) == 0) };
        // SAFETY: The work starts an `Item`, which points to its runner. That keeps the item, and its
        // `drop` waits for this function.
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

    fn end(service: &Service) {
        // Recording each run in the registry would make all CPUs share its lock. So the drop waits
        // only if it can tell without those records that no handler is waiting for it.
        let may_be_awaited = || {
            // SAFETY: Any task may ask which work item it is running.
            let in_work_item = !unsafe { bindings::current_work() }.is_null();
            in_work_item || migration_is_disabled() || service.registry().lock().is_in_call()
        };
        if ensure_may_sleep().is_err() || may_be_awaited() {
            service.end_later();
        } else {
            service.end();
        }
    }
}

impl<T: PerCpuData + 'static> Drop for Runner<T> {
    fn drop(&mut self) {
        for (_, item) in self.work.instances.items.iter_remote() {
            // SAFETY: The item is valid, and this task may sleep. It can never be queued again.
            unsafe { bindings::disable_delayed_work_sync(item.work.get()) };
        }
    }
}

impl<T: PerCpuData + 'static> PerCpuWork<T> {
    /// Gives each instance of `data` a work item that calls `handler`.
    ///
    /// Fails with `ENOMEM`, or with `EDEADLK` where it may not sleep.
    pub fn new(
        data: DynPerCpu<T>,
        handler: impl Fn(&Self, CpuId) + Send + Sync + 'static,
    ) -> Result<Self> {
        let item = |cpu| {
            Shared::pin_init(pin_init!(Item {
                work <- Opaque::ffi_init(|work| {
                    // SAFETY: `work` is valid for writes.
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

    /// Queues the running CPU's item. The rest is as for [`queue_delayed_on`](Self::queue_delayed_on).
    #[inline]
    pub fn queue(&self) -> Result<bool> {
        self.queue_delayed(Delta::ZERO)
    }

    /// Queues the running CPU's item after `delay`, as [`queue_delayed_on`](Self::queue_delayed_on) does.
    #[inline]
    pub fn queue_delayed(&self, delay: Delta) -> Result<bool> {
        let here = guard::disable_preemption();
        self.queue_delayed_on(here.cpu(), delay)
    }

    /// Queues the item of `cpu`. The rest is as for [`queue_delayed_on`](Self::queue_delayed_on).
    #[inline]
    pub fn queue_on(&self, cpu: CpuId) -> Result<bool> {
        self.queue_delayed_on(cpu, Delta::ZERO)
    }

    /// Queues the item of `cpu` once `delay` has passed, in any context but an NMI.
    ///
    /// Returns false, and changes nothing, if the item is waiting already. Either way a run of the
    /// handler begins later, and sees what the caller did before. The delay is rounded up to jiffies.
    ///
    /// Fails with `ENXIO` if the CPU is offline, and with `ENODEV` once the items have been cancelled.
    /// C: `schedule_delayed_work_on()`.
    #[doc(alias("schedule_delayed_work_on", "queue_delayed_work_on"))]
    #[inline]
    pub fn queue_delayed_on(&self, cpu: CpuId, delay: Delta) -> Result<bool> {
        // It keeps the CPU online.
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
        // SAFETY: The item is valid, and is disabled before its runner goes. The queue exists from boot on.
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
