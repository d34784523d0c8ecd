// SPDX-License-Identifier: GPL-2.0

//! A work item in each instance of a per-CPU variable.

use super::Queue;
use crate::{
    arch,
    compat::would_deadlock,
    cpu::{
        guard::{self, OnCpu},
        percpu::{DynPerCpu, PerCpu, PerCpuData, PerCpuRef, Shared},
        smp,
    },
    ffi,
    registry::{
        lockdep::{Class, Waiter},
        migration_is_disabled,
    },
    service::{
        lifetime::{Handle, ServiceRef, Source, Stopped},
        workqueue::OwnedQueue,
    },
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
///
/// # Invariants
///
/// `items` is the variable `instances.items`. `queue` is valid until the runner's `drop` has
/// disabled those items.
pub struct PerCpuWork<T: PerCpuData + 'static> {
    /// This field is dropped before the handle. So the source holds the last reference, and the
    /// instances are freed by a task that may sleep.
    instances: Arc<Instances<T>>,
    /// Saves queueing a load. It must not be lent for longer than `self` is borrowed.
    items: PerCpuRef<'static, Shared<Item>>,
    queue: QueueAddress,
    service: ServiceRef,
    /// It is `None` in the `PerCpuWork` that the source owns and passes to the handler.
    handle: Option<Handle<Runner<T>>>,
}

/// What a `PerCpuWork` and its source share. Dropping it calls no code through a pointer into the
/// module that created it, so it can outlive that module.
struct Instances<T: PerCpuData> {
    data: DynPerCpu<T>,
    items: DynPerCpu<Shared<Item>>,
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

/// The address of a workqueue, which is only passed to the kernel.
#[derive(Clone, Copy)]
struct QueueAddress(*mut bindings::workqueue_struct);

// SAFETY: A workqueue is not tied to a task or a CPU.
unsafe impl Send for QueueAddress {}

// SAFETY: The workqueue functions do their own locking.
unsafe impl Sync for QueueAddress {}

type Handler<T> = dyn Fn(&PerCpuWork<T>, CpuId) + Send + Sync;

/// The source of a [`PerCpuWork`], which owns the handler.
struct Runner<T: PerCpuData + 'static> {
    work: PerCpuWork<T>,
    class: Class,
    handler: KBox<Handler<T>>,
    /// Keeps the items' workqueue alive, unless that is the kernel's.
    _queue: Option<Arc<OwnedQueue>>,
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
        // `repr(C)` `Item`. `create` has stored the runner's address in the item. The runner keeps the
        // item allocated, and its `drop` waits for this function.
        let (item, this) = unsafe {
            let item = &*work.cast::<Item>();
            (item, &*item.runner.load(Relaxed).cast::<Self>())
        };
        if !this.work.service.is_stopped() {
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
            // SAFETY: `create` initialised the item, and a source is dropped by a task that may sleep.
            // Nothing enables the item again, so it never runs after the runner is freed.
            unsafe { bindings::disable_delayed_work_sync(item.work.get()) };
        }
    }
}

impl<T: PerCpuData + 'static> PerCpuWork<T> {
    /// Gives each instance of `data` a work item that calls `handler`. The items run on the
    /// kernel's shared workqueue, so memory reclaim must not wait for them.
    ///
    /// Fails with `ENOMEM`, or with `EDEADLK` if the caller may not sleep.
    pub fn new(
        data: DynPerCpu<T>,
        handler: impl Fn(&Self, CpuId) + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::create(None, data, handler)
    }

    /// As [`new`](Self::new), but the items run on `queue`, and so with its [`Flags`](super::Flags).
    ///
    /// They go on running there after `queue` has been dropped, or its module unloaded. This call
    /// fails with `ENODEV` if that module has been unloaded already.
    pub fn with_queue(
        queue: &Queue,
        data: DynPerCpu<T>,
        handler: impl Fn(&Self, CpuId) + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::create(Some(queue), data, handler)
    }

    fn create(
        queue: Option<&Queue>,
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
            let queue = queue.map(Queue::share).transpose()?;
            // SAFETY: `system_percpu_wq` is set at boot and never written again.
            let shared = unsafe { bindings::system_percpu_wq };
            let address = QueueAddress(queue.as_deref().map_or(shared, OwnedQueue::as_ptr));
            let items = DynPerCpu::pin_init(item, GFP_KERNEL)?;
            let instances = Arc::new(Instances { data, items }, GFP_KERNEL)?;
            // INVARIANT: `items` is made from `instances.items`. The workqueue is the kernel's,
            // which is never destroyed, or the one that the runner keeps.
            let work = Self {
                // SAFETY: `instances` keeps the variable allocated for as long as `work` lives, and
                // `items` is used only while that is borrowed.
                items: unsafe { PerCpuRef::from_raw(instances.items.as_ptr()) },
                instances,
                queue: address,
                service,
                handle: None,
            };
            let runner = Runner {
                work,
                _queue: queue,
                class: Class::new(),
                handler: KBox::new(handler, GFP_KERNEL)?,
                _pin: PhantomPinned,
            };
            Ok(KBox::pin(runner, GFP_KERNEL)?)
        })?;
        let mut this = handle.with_source(|runner| {
            for (_, item) in runner.work.instances.items.iter_remote() {
                // INVARIANT: Nothing can queue an item until this function has returned.
                item.runner
                    .store(ptr::from_ref(runner).cast_mut().cast(), Relaxed);
            }
            Ok(runner.work.duplicate())
        })?;
        this.handle = Some(handle);
        Ok(this)
    }

    /// Returns a value that has the same instances and items, and no handle.
    fn duplicate(&self) -> Self {
        // INVARIANT: The fields are those of `self`.
        Self {
            instances: self.instances.clone(),
            // SAFETY: The result's `instances` keeps the variable allocated for as long as the
            // result lives, and `items` is used only while that is borrowed.
            items: unsafe { PerCpuRef::from_raw(self.items.as_ptr()) },
            queue: self.queue,
            service: self.service.clone(),
            handle: None,
        }
    }

    /// Returns the items, or fails with `ENODEV` once the service has been stopped.
    #[inline(always)]
    fn items(&self) -> Result<&PerCpu<Shared<Item>>> {
        if self.service.is_stopped() {
            arch::cold();
            return Err(ENODEV);
        }
        Ok(&self.items)
    }

    /// Returns the item of `cpu`. Fails as `items` does, and with `ENXIO` if the CPU is offline.
    #[inline(always)]
    fn online_item(&self, cpu: CpuId) -> Result<&Item> {
        let items = self.items()?;
        if !smp::is_online(cpu) {
            arch::cold();
            return Err(ENXIO);
        }
        // SAFETY: A CPU that has been online is a possible one.
        let offset = unsafe { arch::cpu_offset(cpu.as_u32() as usize) };
        let address = (items.as_ptr() as usize).wrapping_add(offset);
        // SAFETY: That is the instance of a possible CPU, which is valid while `self` is borrowed,
        // and an `Item` is `Sync`.
        Ok(unsafe { &*(address as *const Shared<Item>) })
    }

    /// Queues `item` on its own `cpu`. That must have been online at some time, or the kernel
    /// warns. If it is offline by now, the item runs on another.
    #[inline(always)]
    fn queue_item(&self, item: &Item, cpu: CpuId) -> bool {
        let (queue, work) = (self.queue.0, item.work.get().cast());
        // SAFETY: A `delayed_work` starts with its `work_struct`, which may be queued by itself. The
        // runner's `drop` cancels and disables the item before the runner, the item or the workqueue
        // is freed, and the kernel does not touch the workqueue for an item that is disabled.
        unsafe { bindings::queue_work_on(cpu.into(), queue, work) }
    }

    /// Queues `item` on its own `cpu` after `jiffies`.
    ///
    /// A timer on an offline CPU would not expire. So the caller must have found the CPU online
    /// under the guard, which keeps it so.
    #[inline(always)]
    fn delay_item(&self, item: &Item, cpu: CpuId, jiffies: c_ulong, _: &OnCpu) -> bool {
        // SAFETY: The runner's `drop` cancels and disables the item before the runner, the item or
        // the workqueue is freed, and the kernel does not touch the workqueue for an item that is
        // disabled.
        unsafe {
            bindings::queue_delayed_work_on(cpu.into(), self.queue.0, item.work.get(), jiffies)
        }
    }

    /// Queues the running CPU's item at once. See [`queue_delayed_on`](Self::queue_delayed_on) for
    /// the result.
    #[inline]
    pub fn queue(&self) -> Result<bool> {
        let item = self.items()?.raw_cpu_ptr();
        Ok(self.queue_item(item, item.cpu))
    }

    /// Queues the running CPU's item after `delay`. See
    /// [`queue_delayed_on`](Self::queue_delayed_on) for the result.
    #[inline]
    pub fn queue_delayed(&self, delay: Delta) -> Result<bool> {
        let (jiffies, items) = (jiffies_for(delay), self.items()?);
        let here = guard::disable_preemption();
        let item = items.get_with(&here);
        // The running CPU is offline in the first and last of the kernel's hotplug callbacks.
        if !smp::is_online(item.cpu) {
            arch::cold();
            return Err(ENXIO);
        }
        Ok(self.delay_item(item, item.cpu, jiffies, &here))
    }

    /// Queues the item of `cpu` at once. See [`queue_delayed_on`](Self::queue_delayed_on) for the
    /// result.
    #[inline]
    pub fn queue_on(&self, cpu: CpuId) -> Result<bool> {
        Ok(self.queue_item(self.online_item(cpu)?, cpu))
    }

    /// Queues the item of `cpu` once `delay` has passed. C: `queue_delayed_work_on()`.
    ///
    /// Any context but an NMI may call this. The delay is rounded up to jiffies. As in C, the
    /// kernel's timers cannot wait for longer than about 12 days, so a longer delay may end early.
    ///
    /// Returns false, and changes nothing, if the item is already pending. Whether it returns true
    /// or false, a run of the handler begins after this call, and sees what the caller wrote before
    /// it, unless the item is [cancelled](Self::cancel).
    ///
    /// Fails with `ENXIO` if the CPU is offline, and with `ENODEV` once the value has been dropped
    /// or its module unloaded.
    #[doc(alias("schedule_delayed_work_on", "queue_delayed_work_on"))]
    #[inline]
    pub fn queue_delayed_on(&self, cpu: CpuId, delay: Delta) -> Result<bool> {
        let jiffies = jiffies_for(delay);
        let here = guard::disable_preemption();
        Ok(self.delay_item(self.online_item(cpu)?, cpu, jiffies, &here))
    }

    /// Cancels the item of `cpu`, which may be offline, and returns whether it was pending.
    /// C: `cancel_delayed_work()`.
    ///
    /// Any context but an NMI may call this. It does not wait for a handler that is running, and
    /// the item can be queued again.
    ///
    /// Fails with `ENXIO` if the CPU is not a possible one, and with `ENODEV` once the value has
    /// been dropped or its module unloaded.
    #[doc(alias("cancel_work", "cancel_delayed_work"))]
    pub fn cancel(&self, cpu: CpuId) -> Result<bool> {
        let item = self.items()?.remote(cpu).ok_or(ENXIO)?;
        // SAFETY: `create` initialised the item, and `self.instances` keeps it allocated.
        Ok(unsafe { bindings::cancel_delayed_work(item.work.get()) })
    }

    /// As [`cancel`](Self::cancel), but also waits for the item's handler if that is running.
    /// C: `cancel_delayed_work_sync()`.
    ///
    /// Queueing the item meanwhile returns false and does nothing, so this also stops a handler that
    /// queues itself. As in C, the caller must hold [no lock that the handler takes](crate#services).
    ///
    /// It also fails with `EDEADLK`, and cancels nothing, if the caller may not sleep, has
    /// migration disabled without the hotplug lock, or is this value's handler for any CPU. It
    /// detects no other cycle, so the handler must not wait for the caller, as by pausing or
    /// dropping the caller's service.
    ///
    /// For a CPU that goes offline, call it in the `offline` hook, and [not in
    /// `on_dead`](crate#cpu-hotplug).
    #[doc(alias("cancel_work_sync", "cancel_delayed_work_sync"))]
    pub fn cancel_sync(&self, cpu: CpuId) -> Result<bool> {
        let item = self.items()?.remote(cpu).ok_or(ENXIO)?;
        ensure_may_sleep()?;
        // The handler may need the hotplug lock, whose writer may wait for this task to migrate.
        // There is no such writer if this task holds the lock, as it does in a hotplug hook.
        if migration_is_disabled() && self.service.registry().lock().hotplug_hold().is_none() {
            return Err(would_deadlock());
        }
        // Only the handler, or something that it waits for, can have the value that has no handle.
        let handle = self.handle.as_ref().filter(|_| !self.is_in_handler());
        handle.ok_or_else(would_deadlock)?.with_source(|runner| {
            runner.class.note_wait(Waiter::Outsider);
            // SAFETY: `create` initialised the item, and `self.instances` keeps it allocated. This
            // task may sleep.
            Ok(unsafe { bindings::cancel_delayed_work_sync(item.work.get()) })
        })
    }

    /// Returns whether the current task is running one of the items.
    fn is_in_handler(&self) -> bool {
        // SAFETY: `current_work()` only reads the state of the current task.
        let current = unsafe { bindings::current_work() };
        let mut items = self.instances.items.iter_remote();
        !current.is_null() && items.any(|(_, item)| item.work.get().cast() == current)
    }
}

impl<T: PerCpuData + 'static> Deref for PerCpuWork<T> {
    type Target = PerCpu<T>;

    #[inline(always)]
    fn deref(&self) -> &PerCpu<T> {
        &self.instances.data
    }
}
