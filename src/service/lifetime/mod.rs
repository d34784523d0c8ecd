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
//!   and ends it at unload if nothing else has. The service is counted separately and has no code of
//!   that module's, so a handle that another module keeps is still safe to use and to drop.

pub(super) mod owner;
mod service;

pub(super) use service::{Service, ServiceRef};

use super::lockdep::Class;
use core::{marker::PhantomData, mem::ManuallyDrop, ops::Deref};
use kernel::prelude::*;

/// Something that has the kernel call closures.
///
/// It is dropped by a task that may sleep, once the service is stopped and no [call](Service::call) is
/// running. Its drop must make the kernel let go of it.
pub(super) trait Source: Send + Sync + 'static {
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
/// The service's source is an `S`.
pub(super) struct Handle<S: Source>(ServiceRef, PhantomData<fn() -> S>);

impl<S: Source> Handle<S> {
    /// Makes a service of what `make` returns, which must not have started anything.
    ///
    /// `class` is that of the closure, if the service makes [calls](Service::call). Fails with
    /// `ENOMEM`, with `EDEADLK` where the caller may not sleep, and with `ENODEV` once the module's
    /// `exit` has returned.
    pub(super) fn new(
        class: Option<Class>,
        make: impl FnOnce(ServiceRef) -> Result<Pin<KBox<S>>>,
    ) -> Result<Self> {
        Self::under(None, class, make)
    }

    /// As [`new`](Self::new). No call of the service begins once `parent` is stopped.
    pub(super) fn under(
        parent: Option<&ServiceRef>,
        class: Option<Class>,
        make: impl FnOnce(ServiceRef) -> Result<Pin<KBox<S>>>,
    ) -> Result<Self> {
        let service = ServiceRef::new(parent.cloned(), class)?;
        let source = make(service.clone())?;
        // SAFETY: The service keeps the source in its box, and drops it there.
        let source = KBox::into_raw(unsafe { Pin::into_inner_unchecked(source) });
        // SAFETY: The service is new, and the pointer owns a `KBox`.
        unsafe { service.attach(source) }?;
        Ok(Self(service, PhantomData))
    }

    /// Lends the source, to start or adjust it. The caller must be able to sleep.
    ///
    /// Fails with `ENODEV` if the service has been stopped.
    pub(super) fn with_source<R>(&self, f: impl FnOnce(&S) -> Result<R>) -> Result<R> {
        // SAFETY: The source is an `S`, and is not dropped before the closure returns.
        self.0.visit(|source| f(unsafe { &*source.cast::<S>() }))?
    }

    /// Lets the service run on without a handle, until something else ends it.
    pub(super) fn detach(self) {
        // SAFETY: The handle is not dropped, so its reference is moved out only once.
        drop(unsafe { core::ptr::read(&ManuallyDrop::new(self).0) });
    }
}

impl<S: Source> Deref for Handle<S> {
    type Target = ServiceRef;

    fn deref(&self) -> &ServiceRef {
        &self.0
    }
}

impl<S: Source> Drop for Handle<S> {
    fn drop(&mut self) {
        S::end(&self.0);
    }
}
