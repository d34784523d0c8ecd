// SPDX-License-Identifier: GPL-2.0

//! The lifetime of services: when the kernel may call a module's closures, and how that ends.
//!
//! # The parts
//!
//! | Type | What it is |
//! | --- | --- |
//! | [`Source`] | Whatever makes the kernel call back, such as an hrtimer with its closure. |
//! | [`Service`] | The reference-counted state that owns one source and counts its running calls. |
//! | [`Handle`] | A weak reference to a service. A public type such as `PeriodicTimer` holds one. |
//! | [`Owner`] | A module's list of the services that its code has created. |
//!
//! # How a service ends
//!
//! 1. It is *stopped*. That takes only the registry's spinlock, so any context but an NMI can do
//!    it. No [call](Service::call) begins afterwards.
//! 2. It is *finished*, by a task that may sleep. That task waits for the running calls and then
//!    drops the source, whose `drop` unregisters it from the kernel.
//!
//! Dropping a handle stops its service, and then finishes it or has a work item do so.
//!
//! # What the design guarantees
//!
//! - A drop never waits for itself. If the task may not sleep, or the registry finds that the wait
//!   would deadlock, the drop only stops the service, and a work item finishes it.
//! - No closure outlives its module. After the module's `exit` or its failed `init`, the owner stops
//!   the services that are left, and waits until all have finished.
//! - A handle may outlive its service. It is only a weak reference, so another module can still use
//!   and drop it safely, and a handle that is never dropped keeps no memory allocated.

mod owner;
mod service;

pub(super) use owner::Owner;
pub(super) use service::{Service, ServiceRef, Stopped};

use crate::registry::{lockdep::Class, Registry, Weak};
use core::marker::PhantomData;
use kernel::prelude::*;

/// Something that makes the kernel call closures.
///
/// It is dropped by a task that may sleep, once the service is stopped and no [call](Service::call)
/// is running. Its `drop` must unregister it from the kernel, and wait for any callback that still
/// uses it.
pub(super) trait Source: Send + Sync + 'static {
    /// Returns the lockdep class of the closure, if it has one.
    fn class(&self) -> Option<&Class> {
        None
    }

    /// Asks the running calls to return, now that the service is stopped. It must not wait for
    /// them.
    fn interrupt(&self) {}

    /// Finishes the service, or has a work item do so, once the drop of its handle has stopped it.
    /// That can be in any context but an NMI.
    fn finish(service: Stopped)
    where
        Self: Sized,
    {
        service.finish_now_if_safe();
    }
}

/// Stops and finishes a service when it is dropped.
///
/// # Invariants
///
/// `weak` holds null, or the address of a service that has not been stopped and whose source is an
/// `S`.
pub(super) struct Handle<S: Source> {
    registry: &'static Registry,
    weak: Weak,
    _source: PhantomData<fn() -> S>,
}

impl<S: Source> Handle<S> {
    /// Creates a service whose source `make` returns. The kernel must not be able to call the
    /// source yet. Start it afterwards, with [`start`](Self::start) or
    /// [`with_source`](Self::with_source).
    ///
    /// Fails with `ENOMEM`, with `EDEADLK` if the caller may not sleep, with `ENODEV` once the
    /// module's `exit` has returned, and with any error of `make`.
    pub(super) fn new(make: impl FnOnce(ServiceRef) -> Result<Pin<KBox<S>>>) -> Result<Self> {
        Self::under(None, make)
    }

    /// As [`new`](Self::new), but no call of the service begins once `parent` is stopped.
    pub(super) fn under(
        parent: Option<ServiceRef>,
        make: impl FnOnce(ServiceRef) -> Result<Pin<KBox<S>>>,
    ) -> Result<Self> {
        let service = ServiceRef::new(parent)?;
        let source = make(service.clone())?;
        // SAFETY: The source is never moved out of its box. The service takes the box over, uses
        // the source only by reference, and drops it in place.
        let source = KBox::into_raw(unsafe { Pin::into_inner_unchecked(source) });
        // INVARIANT: `attach` makes `weak` hold the service, whose source is an `S`.
        Ok(Self {
            registry: service.registry(),
            // SAFETY: This module created the service above, and has not attached a source to it.
            // `source` came from `KBox::into_raw`.
            weak: unsafe { service.attach(source) }?,
            _source: PhantomData,
        })
    }

    /// Returns whether the service is ending or has ended. Any context may call this.
    #[inline]
    pub(super) fn is_stopped(&self) -> bool {
        self.weak.is_revoked()
    }

    /// Returns the service, or fails with `ENODEV` if it has been stopped.
    pub(super) fn service(&self) -> Result<ServiceRef> {
        let locked = self.registry.lock();
        // SAFETY: `weak` holds null or the address of a service that has not been stopped. The
        // owner's list has a reference to such a service, and stopping it needs the lock that we
        // hold.
        let service = unsafe { self.weak.get(&locked).cast::<Service>().as_ref() };
        service.map(Service::to_ref).ok_or(ENODEV)
    }

    /// Calls `f` with the source, to start or adjust it. The caller must be able to sleep.
    ///
    /// Fails with `ENODEV` if the service has been stopped.
    pub(super) fn with_source<R>(&self, f: impl FnOnce(&S) -> Result<R>) -> Result<R> {
        let service = self.service()?;
        // SAFETY: `under` attached an `S` to this service, and `Service::with_source` keeps it from
        // being dropped until the closure returns.
        service.with_source(|source| f(unsafe { &*source.cast::<S>() }))?
    }

    /// Calls `start` with the source, and returns the handle if that succeeds.
    ///
    /// If `start` fails, it must leave nothing running, because the service is then finished at
    /// once, with no check for a deadlock.
    pub(super) fn start(self, start: impl FnOnce(&S) -> Result) -> Result<Self> {
        let result = self.with_source(start);
        if let Some(stopped) = result.err().and_then(|_| self.stop()) {
            stopped.finish_now();
        }
        result.map(|()| self)
    }

    fn stop(&self) -> Option<Stopped> {
        self.service().ok()?.stop()
    }
}

impl<S: Source> Drop for Handle<S> {
    fn drop(&mut self) {
        if let Some(stopped) = self.stop() {
            S::finish(stopped);
        }
    }
}
