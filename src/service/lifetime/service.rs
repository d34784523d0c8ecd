// SPDX-License-Identifier: GPL-2.0

//! The state of one service, and the steps by which it ends.

use super::{owner::Owner, Source};
use crate::{
    ffi,
    registry::{
        list::{impl_item, Node},
        migration_is_disabled, Activity, AnyContextBox, Locked, Registry, Weak,
    },
    service::lockdep::Class,
    sync::{
        atomic::{Atomic, Full, Relaxed},
        wait::{ensure_may_sleep, wake_up_var},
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

/// # Invariants
///
/// - A service lives in an `AnyContextBox`, which `references` counts the users of.
/// - From `attach` until it is stopped, it is in its owner's list, which has one of the references.
///   Whoever stops it gets that reference as a [`Stopped`].
/// - From `attach` until it is finished, `source` owns a `KBox`, and `owner` and the function
///   of `teardown` are valid, because the owner's module waits for that.
/// - `node`, `pauses` and `users` are used, and `stopped` is set, only under the registry's lock.
///   Once it is stopped, `node` belongs to the `Stopped`.
#[repr(C)]
pub(in crate::service) struct Service {
    /// Finishes the service, if the task that stops it cannot. It is the first field.
    teardown: Opaque<bindings::work_struct>,
    references: Atomic<usize>,
    registry: &'static Registry,
    owner: *const Owner,
    parent: Option<ServiceRef>,
    /// What its handle has. It is revoked when the service is stopped.
    weak: Weak,
    source: Cell<Option<NonNull<dyn Source>>>,
    calls: Activity,
    stopped: Atomic<bool>,
    pauses: Cell<usize>,
    /// How many tasks are using the source through a handle.
    users: Cell<usize>,
    node: Node<Self>,
}

// SAFETY: The invariants say who may use each field that is not `Sync`, and a source is `Sync`.
unsafe impl Sync for Service {}

impl_item!(Service);

impl Service {
    pub(in crate::service) fn registry(&self) -> &'static Registry {
        self.registry
    }

    /// Returns whether the service is ending or has ended. Any context may ask.
    #[inline]
    pub(in crate::service) fn is_stopped(&self) -> bool {
        self.stopped.load(Relaxed)
    }

    /// Returns the address of the flag that [`is_stopped`](Self::is_stopped) reads, for C to read.
    pub(in crate::service) fn stopped_flag(&self) -> *const bool {
        self.stopped.as_ptr()
    }

    /// Runs `f`, which calls the closure, unless the service is paused or it or a parent is stopped.
    ///
    /// The source is not dropped meanwhile. The caller must be a task that may sleep.
    pub(in crate::service) fn call<R>(&self, f: impl FnOnce() -> R) -> Option<R> {
        let mut family = iter::successors(Some(self), |service| service.parent.as_deref());
        let admit = |_: &_| self.pauses.get() == 0 && !family.any(Self::is_stopped);
        // SAFETY: The service is not finished during a call.
        self.registry
            .call(&self.calls, admit, || match unsafe { self.class() } {
                Some(class) => class.run(f),
                None => f(),
            })
    }

    /// # Safety
    ///
    /// The service must not be finished while the result lives.
    unsafe fn class(&self) -> Option<&Class> {
        // SAFETY: The source is valid until the service is finished.
        unsafe { self.source.get()?.as_ref() }.class()
    }

    pub(super) fn to_ref(&self) -> ServiceRef {
        self.references.inc(Relaxed);
        ServiceRef(self.into())
    }

    /// Calls `f` with the source's address, and keeps the source meanwhile.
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

    /// Does `prepare`, and then waits for the running calls. Fails if that wait could never end.
    ///
    /// The service must not be finished meanwhile.
    fn wait_for_calls(&self, prepare: impl FnOnce()) -> Result {
        self.registry.waiting_for(&self.calls, || {
            // lockdep would report the cycles among closures that have just been ruled out.
            // SAFETY: Both callers keep the service from being finished.
            let class = unsafe { self.class() };
            if let Some(class) = class.filter(|_| !self.registry.lock().is_in_call()) {
                class.note_wait();
            }
            prepare();
            self.sleep_until_idle();
        })
    }

    fn sleep_until_idle(&self) {
        let idle = |locked: &Locked| locked.is_idle(&self.calls);
        self.registry.sleep_until(&self.calls, idle);
    }

    /// Waits for the running calls, and refuses new ones while the result lives. `_source` shows that
    /// the service is not finished meanwhile.
    ///
    /// Fails with `EDEADLK` if the caller may not sleep, or if one of those calls waits for it.
    pub(in crate::service) fn pause<'a>(&'a self, _source: &'a impl Source) -> Result<Paused<'a>> {
        self.wait_for_calls(|| self.registry.lock().count_up(&self.pauses))?;
        Ok(Paused(self))
    }

    /// Lets no further call begin. Returns `None` if somebody else has done that already.
    pub(super) fn stop(&self, locked: &Locked) -> Option<Stopped> {
        if self.is_stopped() || !self.node.is_listed() {
            return None;
        }
        self.stopped.store(true, Relaxed);
        self.weak.revoke(locked);
        // SAFETY: The service is in its owner's list, so the owner is valid.
        unsafe { (*self.owner).remove(self, locked) };
        // INVARIANT: This takes over the list's reference.
        Some(Stopped(ServiceRef(self.into())))
    }

    /// Stops a service that has no calls but its children's, and finishes it now if the caller may sleep.
    /// Its source must end the children, with [`end_children`](Self::end_children).
    pub(in crate::service) fn end_parent(&self) {
        match ensure_may_sleep() {
            Ok(()) => self.end_now(),
            Err(_) => self.end_later(),
        }
    }

    /// Stops the service. Finishes it now if the caller can wait for that, and otherwise later.
    pub(in crate::service) fn end(&self) {
        let locked = self.registry.lock();
        let Some(stopped) = self.stop(&locked) else {
            return;
        };
        // The closure may need the hotplug lock, whose writer may be waiting for a pinned task.
        let blocks_hotplug = !locked.is_idle(&self.calls)
            && migration_is_disabled()
            && locked.hotplug_hold().is_none();
        drop(locked);
        if !blocks_hotplug && self.wait_for_calls(|| stopped.interrupt()).is_ok() {
            stopped.finish();
        } else {
            stopped.finish_later();
        }
    }

    /// Ends each service that `next` returns, all of which have this one as their parent. If a wait for
    /// any of them could never end, it waits for none.
    pub(in crate::service) fn end_children(&self, mut next: impl FnMut() -> Option<ServiceRef>) {
        let mut end_each = |end: fn(&Self)| iter::from_fn(&mut next).for_each(|child| end(&child));
        if self
            .registry
            .waiting_for(&self.calls, || end_each(Self::end))
            .is_err()
        {
            end_each(Self::end_later);
        }
    }

    /// Ends a service that cannot have had a call. The caller must be able to sleep.
    pub(super) fn end_now(&self) {
        let stopped = self.stop(&self.registry.lock());
        if let Some(stopped) = stopped {
            stopped.finish();
        }
    }

    /// Stops the service, and has a work item finish it.
    pub(in crate::service) fn end_later(&self) {
        let stopped = self.stop(&self.registry.lock());
        if let Some(stopped) = stopped {
            stopped.finish_later();
        }
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        // A service that never got its source has not been stopped.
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

/// The duty to finish a service that has been stopped.
#[must_use]
pub(super) struct Stopped(ServiceRef);

impl Stopped {
    pub(super) fn interrupt(&self) {
        if let Some(source) = self.0.source.get() {
            // SAFETY: Only `finish`, which takes this value, drops the source.
            unsafe { source.as_ref() }.interrupt();
        }
    }

    /// Waits for the running calls and drops the source. The caller must be able to sleep, and no call
    /// may be waiting for it.
    pub(super) fn finish(self) {
        let (service, registry) = (&*self.0, self.0.registry);
        self.interrupt();
        service.sleep_until_idle();
        let mut source = None;
        registry.sleep_until(&service.users, |_| {
            source = (service.users.get() == 0).then(|| service.source.take());
            source.is_some()
        });
        if let Some(source) = source.flatten() {
            // SAFETY: The pointer owns a box, which no call or visitor uses or will use.
            drop(unsafe { KBox::from_raw(source.as_ptr()) });
        }
        // SAFETY: The owner has counted the service since `attach`, and this is said only once.
        unsafe { Owner::count_finished(service.owner, registry) };
    }

    fn finish_later(self) {
        let service = self.into_raw();
        // SAFETY: The work item now has the reference, and the service is not finished until it
        // runs. So the service and its owner are valid, and this is the only time that it is queued.
        unsafe { (*(*service).owner).queue_teardown((*service).teardown.get()) };
    }

    pub(super) fn into_raw(self) -> *const Service {
        ManuallyDrop::new(self).0 .0.as_ptr()
    }

    /// # Safety
    ///
    /// `service` must come from `into_raw`, and must not be given to this function again.
    pub(super) unsafe fn from_raw(service: *const Service) -> Self {
        // SAFETY: `into_raw` made it of a pointer that is not null.
        Self(ServiceRef(unsafe {
            NonNull::new_unchecked(service.cast_mut())
        }))
    }
}

/// # Safety
///
/// Only the workqueue may call this, for the `teardown` that `finish_later` queued.
unsafe extern "C" fn tear_down(work: *mut bindings::work_struct) {
    // SAFETY: The work item is the first field of the service that `finish_later` gave up.
    unsafe { Stopped::from_raw(work.cast()) }.finish();
}

/// A counted reference to a service, which any context but an NMI may drop. It does not keep the source.
pub(in crate::service) struct ServiceRef(NonNull<Service>);

// SAFETY: A service is `Sync`, and has nothing that belongs to one task.
unsafe impl Send for ServiceRef {}

// SAFETY: A service is `Sync`.
unsafe impl Sync for ServiceRef {}

impl ServiceRef {
    pub(super) fn new(parent: Option<Self>) -> Result<Self> {
        let registry = Registry::get()?;
        let (owner, weak) = (Owner::of_this_module()?, Weak::new(registry)?);
        // SAFETY: The service keeps its parent.
        let calls = unsafe {
            Activity::inside(parent.as_ref().map_or(ptr::null(), |parent| &parent.calls))
        };
        let service = AnyContextBox::new(Service {
            teardown: Opaque::uninit(),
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
        // SAFETY: The work item is valid for writes, and stays where it is.
        unsafe { ffi::katomic_init_work(service.teardown.get(), Some(tear_down), false) };
        Ok(Self(service.into_raw()))
    }

    /// Gives the service its source, adds it to its owner, and returns the reference for its handle.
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
            // SAFETY: The pointer owns a box, and nothing else has it.
            drop(unsafe { KBox::from_raw(source) });
            return Err(ENODEV);
        }
        self.source.set(NonNull::new(source));
        // INVARIANT: This is the list's reference.
        mem::forget(self.clone());
        // SAFETY: The owner is valid until the module unloads, and the reference keeps the service.
        unsafe { (*self.owner).add(self, &locked) };
        self.weak.set(self.0.as_ptr().cast(), &locked);
        Ok(self.weak)
    }
}

impl Deref for ServiceRef {
    type Target = Service;

    #[inline]
    fn deref(&self) -> &Service {
        // SAFETY: This reference keeps the service.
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
            // SAFETY: The pointer came from `into_raw`, and this was the last reference.
            drop(unsafe { AnyContextBox::from_raw(self.0) });
        }
    }
}
