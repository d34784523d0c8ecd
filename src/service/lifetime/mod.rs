// SPDX-License-Identifier: GPL-2.0

//! How long the kernel may call a module's closures.
//!
//! Whatever makes the kernel call back, such as a timer with its closure, is a [`Source`]. A
//! [`Service`] owns one, and a [`Handle`] is what a public type such as `PeriodicTimer` holds.
//!
//! A service ends in two steps. It is *stopped*, in any context, and then no call begins. It is
//! *finished* by a task that may sleep, which waits for the running calls and drops the source.
//!
//! - Nothing waits for itself. A drop that may not sleep, or whose wait could never end, only stops
//!   the service and leaves the rest to a work item.
//! - Nothing outlives its module. The module whose code made the source is its [owner](owner::Owner),
//!   and ends it at unload if nothing else has. A handle is only a weak reference, so one that another
//!   module keeps is still safe to use and to drop, and one that is never dropped keeps no memory.

pub(super) mod owner;
mod service;

pub(super) use service::{Service, ServiceRef};

use super::lockdep::Class;
use crate::registry::{Registry, Weak};
use core::marker::PhantomData;
use kernel::prelude::*;

/// Something that has the kernel call closures.
///
/// It is dropped by a task that may sleep, once the service is stopped and no [call](Service::call) is
/// running. Its drop must make the kernel let go of it.
pub(super) trait Source: Send + Sync + 'static {
    /// Returns the lockdep class of the closure, if the service makes [calls](Service::call).
    fn class(&self) -> Option<&Class> {
        None
    }

    /// Asks the running calls to return, now that the service is stopped. It must not wait for them.
    fn interrupt(&self) {}

    /// Ends the service when its handle is dropped, which can be in any context but an NMI.
    fn end(service: &Service)
    where
        Self: Sized,
    {
        service.end();
    }
}

/// Ends a service when it is dropped.
///
/// # Invariants
///
/// `weak` holds null, or the address of a service that has not been stopped and whose source is an `S`.
pub(super) struct Handle<S: Source> {
    registry: &'static Registry,
    weak: Weak,
    _source: PhantomData<fn() -> S>,
}

impl<S: Source> Handle<S> {
    /// Makes a service of what `make` returns, which must not have started anything.
    ///
    /// Fails with `ENOMEM`, with `EDEADLK` where the caller may not sleep, and with `ENODEV` once the
    /// module's `exit` has returned.
    pub(super) fn new(make: impl FnOnce(ServiceRef) -> Result<Pin<KBox<S>>>) -> Result<Self> {
        Self::under(None, make)
    }

    /// As [`new`](Self::new). No call of the service begins once `parent` is stopped.
    pub(super) fn under(
        parent: Option<ServiceRef>,
        make: impl FnOnce(ServiceRef) -> Result<Pin<KBox<S>>>,
    ) -> Result<Self> {
        let service = ServiceRef::new(parent)?;
        let source = make(service.clone())?;
        // SAFETY: The service keeps the source in its box, and drops it there.
        let source = KBox::into_raw(unsafe { Pin::into_inner_unchecked(source) });
        Ok(Self {
            registry: service.registry(),
            // SAFETY: The service is new, and the pointer owns a `KBox`.
            weak: unsafe { service.attach(source) }?,
            _source: PhantomData,
        })
    }

    /// Returns whether the service is ending or has ended. Any context may ask.
    #[inline]
    pub(super) fn is_stopped(&self) -> bool {
        self.weak.is_revoked()
    }

    /// Returns the service, or fails with `ENODEV` if it has been stopped.
    pub(super) fn service(&self) -> Result<ServiceRef> {
        let locked = self.registry.lock();
        // SAFETY: A service that has not been stopped is valid, and stopping it takes the lock.
        let service = unsafe { self.weak.get(&locked).cast::<Service>().as_ref() };
        service.map(Service::to_ref).ok_or(ENODEV)
    }

    /// Lends the source, to start or adjust it. The caller must be able to sleep.
    ///
    /// Fails with `ENODEV` if the service has been stopped.
    pub(super) fn with_source<R>(&self, f: impl FnOnce(&S) -> Result<R>) -> Result<R> {
        let service = self.service()?;
        // SAFETY: The source is an `S`, and is not dropped before the closure returns.
        service.with_source(|source| f(unsafe { &*source.cast::<S>() }))?
    }

    /// Calls `start` as [`with_source`](Self::with_source) does. If that fails, it must have started
    /// nothing, and the service ends without a wait.
    pub(super) fn start(self, start: impl FnOnce(&S) -> Result) -> Result<Self> {
        let result = self.with_source(start);
        if let (Err(_), Ok(service)) = (result, self.service()) {
            service.end_now();
        }
        result.map(|()| self)
    }
}

impl<S: Source> Drop for Handle<S> {
    fn drop(&mut self) {
        if let Ok(service) = self.service() {
            S::end(&service);
        }
    }
}
