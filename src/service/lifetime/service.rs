// SPDX-License-Identifier: GPL-2.0

//! The state of one service, and the steps by which it ends.

use super::{owner::Owner, Source};
use crate::{
    ffi,
    registry::{
        list::{impl_item, Node},
        lockdep::{Class, Waiter},
        migration_is_disabled, Activity, AnyContextBox, Locked, Registry, Weak,
    },
    sync::{
        atomic::{Atomic, Full, Relaxed},
        wait::wake_up_var,
    },
};
use core::{
    cell::Cell,
    iter,
    mem::{self, ManuallyDrop},
    ops::Deref,
    ptr::{self, NonNull},
};
use kernel::{bindings, prelude::*, types::Opaque};

/// The state of one service. It can outlive its source, and even the module that created it.
///
/// # Invariants
///
/// - A service lives in an `AnyContextBox`, which is freed when `references` reaches zero.
/// - From `attach` until it is stopped, it is in its owner's list, which holds one reference. The
///   task that stops it takes that reference over, as a [`Stopped`].
/// - From `attach` until it is finished, `source` owns a `KBox`. For that long, `owner` and the
///   work function of `finisher` are valid too, because the owner's module cannot finish unloading.
/// - `node`, `pauses` and `users` are used, and `stopped` and `source` are changed, only under the
///   registry's lock. The exception is that `node` belongs to the `Stopped` once there is one.
#[repr(C)]
pub(in crate::service) struct Service {
    /// The work item that finishes the service if the task that stops it cannot. It must be the
    /// first field, because `run_finisher` casts its address.
    finisher: Opaque<bindings::work_struct>,
    references: Atomic<usize>,
    registry: &'static Registry,
    owner: *const Owner,
    /// The service whose stopping also refuses this one's calls, such as a file's directory.
    parent: Option<ServiceRef>,
    /// A copy of the handle's weak reference. It is revoked when the service is stopped.
    weak: Weak,
    source: Cell<Option<NonNull<dyn Source>>>,
    calls: Activity,
    stopped: Atomic<bool>,
    /// How many [`Paused`] values exist. No call begins unless this is zero.
    pauses: Cell<usize>,
    /// How many tasks are using the source through a handle.
    users: Cell<usize>,
    node: Node<Self>,
}

// SAFETY: `pauses`, `users` and `node` are used only under the registry's lock, or by the one task
// that has the `Stopped`. `source` changes only under that lock, while no call or user can read it,
// and a `Source` is `Sync`. The workqueue code synchronises `finisher`, and `owner` never changes.
unsafe impl Sync for Service {}

impl_item!(Service);

impl Service {
    pub(in crate::service) fn registry(&self) -> &'static Registry {
        self.registry
    }

    /// Returns whether the service is ending or has ended. Any context may call this.
    #[inline]
    pub(in crate::service) fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    /// Returns the address of the flag that [`is_stopped`](Self::is_stopped) reads, for C to read.
    pub(in crate::service) fn stopped_flag(&self) -> *const bool {
        self.stopped.as_ptr()
    }

    /// Runs `f`, which calls the closure, and records it as a running call. The source is not
    /// dropped before `f` returns. The caller must be a task that may sleep.
    ///
    /// Returns `None` without running `f` if the service is paused, or if it or one of its
    /// ancestors is stopped.
    pub(in crate::service) fn call<R>(&self, f: impl FnOnce() -> R) -> Option<R> {
        let mut family = iter::successors(Some(self), |service| service.parent.as_deref());
        let admit = |_: &_| self.pauses.get() == 0 && !family.any(Self::is_stopped);
        // SAFETY: The class is used only during a call that began before the service was stopped,
        // and `finish_now` waits for such calls.
        let class = || unsafe { self.class() };
        self.registry.call(&self.calls, admit, class, f)
    }

    /// Returns the lockdep class of the source's closure, if it has one.
    ///
    /// # Safety
    ///
    /// The service must not be finished while the result lives.
    unsafe fn class(&self) -> Option<&Class> {
        // SAFETY: Only `finish_now` drops the source, and the caller rules that out while the result
        // lives.
        unsafe { self.source.get()?.as_ref() }.class()
    }

    pub(super) fn to_ref(&self) -> ServiceRef {
        self.references.inc(Relaxed);
        ServiceRef(self.into())
    }

    /// Calls `f` with the source's address. The source is not dropped before `f` returns.
    ///
    /// Fails with `ENODEV` if the service has been stopped.
    pub(super) fn with_source<R>(&self, f: impl FnOnce(*const ()) -> R) -> Result<R> {
        let locked = self.registry.lock();
        let source = self.source.get().filter(|_| !self.is_stopped());
        let source = source.ok_or(ENODEV)?;
        locked.count_up(&self.users);
        drop(locked);
        let result = f(source.as_ptr().cast());
        self.registry.lock().count_down(&self.users);
        wake_up_var(&ptr::from_ref(&self.users));
        Ok(result)
    }

    /// Calls `prepare`, and then waits for the running calls. Fails with `EDEADLK`, and does
    /// neither, if the caller may not sleep or the wait would deadlock.
    ///
    /// # Safety
    ///
    /// The service must not be finished during the call.
    unsafe fn wait_for_calls(&self, prepare: impl FnOnce()) -> Result {
        self.registry.waiting_for(&self.calls, || {
            // lockdep is not told of a wait by one closure for another. It would report cycles
            // among closures, which the registry has just ruled out.
            let locked = self.registry.lock();
            let waiter = match locked.hotplug_hold() {
                Some(_) => Some(Waiter::HotplugHolder),
                None => (!locked.is_in_call()).then_some(Waiter::Outsider),
            };
            drop(locked);
            // SAFETY: The caller guarantees that the service is not finished meanwhile.
            if let (Some(class), Some(waiter)) = (unsafe { self.class() }, waiter) {
                class.note_wait(waiter);
            }
            prepare();
            self.sleep_until_idle();
        })
    }

    fn sleep_until_idle(&self) {
        let idle = |locked: &Locked| locked.is_idle(&self.calls);
        self.registry.sleep_until(&self.calls, idle);
    }

    /// Waits for the running calls, and refuses new ones until the result is dropped.
    ///
    /// Fails with `EDEADLK` if the caller may not sleep, or if the wait would deadlock.
    ///
    /// # Safety
    ///
    /// The service must not be finished during the call.
    pub(in crate::service) unsafe fn pause(&self) -> Result<Paused<'_>> {
        // SAFETY: The requirement is the same.
        unsafe { self.wait_for_calls(|| self.registry.lock().count_up(&self.pauses)) }?;
        Ok(Paused(self))
    }

    /// Stops the service, so that no further call begins. Returns `None` if it is stopped already,
    /// or has never had a source.
    pub(in crate::service) fn stop(&self) -> Option<Stopped> {
        self.stop_locked(&self.registry.lock())
    }

    /// As [`stop`](Self::stop), for a caller that holds the registry's lock.
    pub(super) fn stop_locked(&self, locked: &Locked) -> Option<Stopped> {
        if self.is_stopped() || !self.node.is_listed() {
            return None;
        }
        self.stopped.store(true, Relaxed);
        self.weak.revoke(locked);
        // SAFETY: The service is in its owner's list, as tested above. So it is unfinished, which
        // keeps the owner valid.
        unsafe { (*self.owner).remove(self, locked) };
        // INVARIANT: This takes over the list's reference.
        Some(Stopped(ServiceRef(self.into())))
    }

    /// Finishes each of `children`, which have this service as their parent.
    ///
    /// If waiting for any of them would deadlock, it waits for none, and work items finish them
    /// all.
    pub(in crate::service) fn finish_children(&self, mut children: impl Iterator<Item = Stopped>) {
        let finish_all = || children.by_ref().for_each(Stopped::finish_now_if_safe);
        if self.registry.waiting_for(&self.calls, finish_all).is_err() {
            children.for_each(Stopped::finish_in_work_item);
        }
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        // `stop` revokes the weak reference, but it never runs for a service that got no source.
        self.weak.revoke(&self.registry.lock());
    }
}

/// Refuses the calls of a service until it is dropped.
pub(in crate::service) struct Paused<'a>(&'a Service);

impl Drop for Paused<'_> {
    fn drop(&mut self) {
        self.0.registry.lock().count_down(&self.0.pauses);
    }
}

/// A reference to a service that has been stopped. There is only one for each service, and its
/// holder must finish the service.
#[must_use]
pub(in crate::service) struct Stopped(ServiceRef);

impl Stopped {
    pub(in crate::service) fn registry(&self) -> &'static Registry {
        self.0.registry
    }

    /// Finishes the service now if the caller can safely wait for the running calls, and otherwise
    /// in a work item.
    pub(in crate::service) fn finish_now_if_safe(self) {
        let locked = self.registry().lock();
        // A task with migration disabled must not wait for a running call. The closure may need the
        // hotplug lock, whose writer may be waiting for this task to leave its CPU. There can be no
        // such writer if this task holds the lock.
        let blocks_hotplug = !locked.is_idle(&self.0.calls)
            && migration_is_disabled()
            && locked.hotplug_hold().is_none();
        drop(locked);
        // SAFETY: Finishing the service consumes its only `Stopped`, which is `self`.
        if !blocks_hotplug && unsafe { self.0.wait_for_calls(|| self.interrupt()) }.is_ok() {
            self.finish_now();
        } else {
            self.finish_in_work_item();
        }
    }

    /// Asks the running calls to return, without waiting for them.
    pub(super) fn interrupt(&self) {
        if let Some(source) = self.0.source.get() {
            // SAFETY: Only `finish_now` drops the source. It consumes the service's only `Stopped`,
            // which is borrowed here.
            unsafe { source.as_ref() }.interrupt();
        }
    }

    /// Waits for the running calls and the source's users, and then drops the source.
    ///
    /// The caller must be able to sleep, and no running call may be waiting for the caller.
    pub(in crate::service) fn finish_now(self) {
        let (service, registry) = (&*self.0, self.0.registry);
        self.interrupt();
        service.sleep_until_idle();
        let mut source = None;
        registry.sleep_until(&service.users, |_| {
            source = (service.users.get() == 0).then(|| service.source.take());
            source.is_some()
        });
        if let Some(source) = source.flatten() {
            // SAFETY: `attach` was given this pointer from a `KBox`, and `take` has removed the
            // service's copy. No call or user is left, and none can begin in a stopped service.
            drop(unsafe { KBox::from_raw(source.as_ptr()) });
        }
        // SAFETY: `attach` added the service to this owner. `finish_now` consumes the only `Stopped`,
        // so it runs once for each service, and it does not use the owner again.
        unsafe { Owner::count_finished(service.owner, registry) };
    }

    /// Queues a work item that calls [`finish_now`](Self::finish_now). Any context but an NMI may call
    /// this.
    pub(in crate::service) fn finish_in_work_item(self) {
        let service = self.into_raw();
        // SAFETY: The reference from `into_raw` keeps the service valid until the work item runs.
        // The service is unfinished until then, which keeps its owner valid. The item is idle,
        // because only this function queues it, and it consumes the only `Stopped`.
        unsafe { (*(*service).owner).queue_finisher((*service).finisher.get()) };
    }

    pub(super) fn into_raw(self) -> *const Service {
        ManuallyDrop::new(self).0 .0.as_ptr()
    }

    /// # Safety
    ///
    /// `service` must come from `into_raw`, and must not be given to this function again.
    pub(super) unsafe fn from_raw(service: *const Service) -> Self {
        // SAFETY: The pointer came from `into_raw`, which took it from a `NonNull`.
        Self(ServiceRef(unsafe {
            NonNull::new_unchecked(service.cast_mut())
        }))
    }
}

/// # Safety
///
/// Only the workqueue may call this, for the `finisher` that `finish_in_work_item` queued.
unsafe extern "C" fn run_finisher(work: *mut bindings::work_struct) {
    // SAFETY: `finisher` is the first field of the `repr(C)` service, so `work` is the pointer that
    // `finish_in_work_item` got from `into_raw`. The item is queued only once.
    unsafe { Stopped::from_raw(work.cast()) }.finish_now();
}

/// A counted reference to a service. It keeps the [`Service`] allocated, but not its source.
///
/// Any context but an NMI may drop it, except under the registry's lock.
pub(in crate::service) struct ServiceRef(NonNull<Service>);

// SAFETY: A `Service` is `Sync`, its reference count is atomic, and any task may free it.
unsafe impl Send for ServiceRef {}

// SAFETY: A `&ServiceRef` gives only a `&Service`, which is `Sync`, or a new counted reference.
unsafe impl Sync for ServiceRef {}

impl ServiceRef {
    /// Creates a service of this module that has no source yet.
    pub(super) fn new(parent: Option<Self>) -> Result<Self> {
        let registry = Registry::get()?;
        let (owner, weak) = (Owner::of_this_module()?, Weak::new(registry)?);
        // SAFETY: The pointer is null or points into the parent. The new service holds a reference
        // to the parent, so that outlives the activity.
        let calls = unsafe {
            Activity::inside(parent.as_ref().map_or(ptr::null(), |parent| &parent.calls))
        };
        // INVARIANT: The service is in such a box, and the result is its one reference. It has no
        // source, and is in no list.
        let service = AnyContextBox::new(Service {
            finisher: Opaque::uninit(),
            references: Atomic::new(1),
            registry,
            owner,
            parent,
            weak,
            source: Cell::new(None),
            calls,
            stopped: Atomic::new(false),
            pauses: Cell::new(0),
            users: Cell::new(0),
            node: Node::new(),
        })?;
        // SAFETY: `finisher` is valid for writes, and never moves, because it is in the box.
        unsafe { ffi::katomic_init_work(service.finisher.get(), Some(run_finisher), false) };
        Ok(Self(service.into_raw()))
    }

    /// Gives the service its source, adds it to its owner, and returns the weak reference for its
    /// handle.
    ///
    /// If the module is being unloaded, it drops the source and fails with `ENODEV`.
    ///
    /// # Safety
    ///
    /// The service must be new, and made by this module. `source` must own a `KBox`.
    pub(super) unsafe fn attach(&self, source: *mut dyn Source) -> Result<Weak> {
        let locked = self.registry.lock();
        if Owner::is_unloading() {
            self.stopped.store(true, Relaxed);
            drop(locked);
            // SAFETY: The caller guarantees that `source` owns a `KBox`, and it has not been stored
            // anywhere.
            drop(unsafe { KBox::from_raw(source) });
            return Err(ENODEV);
        }
        self.source.set(NonNull::new(source));
        // INVARIANT: This is the reference that the owner's list holds.
        mem::forget(self.clone());
        // SAFETY: The module is not unloading, and `unload` takes the lock that we hold before it
        // frees the owner. The service is new, and the list's reference keeps it valid.
        unsafe { (*self.owner).add(self, &locked) };
        self.weak.set(self.0.as_ptr().cast(), &locked);
        Ok(self.weak)
    }
}

impl Deref for ServiceRef {
    type Target = Service;

    #[inline]
    fn deref(&self) -> &Service {
        // SAFETY: `self` holds a counted reference, so the service has not been freed.
        unsafe { self.0.as_ref() }
    }
}

impl Clone for ServiceRef {
    fn clone(&self) -> Self {
        self.to_ref()
    }
}

impl Drop for ServiceRef {
    fn drop(&mut self) {
        if self.references.dec_and_test(Full) {
            // SAFETY: `ServiceRef::new` got the pointer from `AnyContextBox::into_raw`, and this
            // was the last reference.
            drop(unsafe { AnyContextBox::from_raw(self.0) });
        }
    }
}
