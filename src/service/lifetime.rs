// SPDX-License-Identifier: GPL-2.0

//! How long the kernel may call a module's closures.
//!
//! Whatever makes the kernel call back is a [`Source`], and a [`Service`] is the handle to one.
//! The module's registry, in `ffi/service.c`, owns the source, and promises two things:
//!
//! - Nothing outlives the module. After its `exit` or a failed `init`, the registry halts and drops
//!   every source whose handle was leaked, and waits for those that are still ending.
//! - Nothing waits for itself. A drop that may not sleep, or that would wait for its own task
//!   through any chain of services, lets no new call begin and leaves the rest to a work item.

use crate::{compat, ffi, preempt};
use core::{ffi::CStr, marker::PhantomData, mem::ManuallyDrop};
use kernel::{error::from_err_ptr, prelude::*};

/// Something that has the kernel call closures. It is dropped once no call is running.
pub(super) trait Source: Send + 'static {
    /// What lockdep calls a running call.
    const NAME: &'static CStr;

    /// Whether starting and halting it wait for the hotplug lock.
    const NEEDS_CPUS: bool = false;

    /// Makes the kernel let go of everything that [`Service::change`] gave it. It may sleep, and
    /// may wait for the running calls.
    fn halt(&mut self);
}

/// What a callback needs to know whether it may go on.
///
/// It is valid from the source's creation until [`Source::halt`] has returned.
#[derive(Clone, Copy)]
pub(super) struct Gate(*mut ffi::katomic_service);

// SAFETY: The registry locks what it needs.
unsafe impl Send for Gate {}

// SAFETY: As for `Send`.
unsafe impl Sync for Gate {}

impl Gate {
    /// Returns whether the service is ending. Any context may ask.
    ///
    /// # Safety
    ///
    /// The gate must be valid, or the caller must be inside [`call`](Self::call).
    pub(super) unsafe fn is_closed(self) -> bool {
        // SAFETY: In both cases the service has not been freed.
        unsafe { ffi::katomic_service_stopped(self.0) }
    }

    /// Runs `f` unless the service is paused or ending. The source is not dropped meanwhile.
    ///
    /// # Safety
    ///
    /// The caller must be a task that may sleep, and the gate must be valid until `f` begins or is
    /// refused.
    pub(super) unsafe fn call<R>(self, f: impl FnOnce() -> R) -> Option<R> {
        // SAFETY: By the requirements above. It calls the function at most once, before it returns.
        ffi::with_callback(f, |run, data| unsafe {
            ffi::katomic_service_call(self.0, run, data, false)
        })
    }

    /// As [`call`](Self::call), for a source whose `halt` makes calls of its own.
    ///
    /// # Safety
    ///
    /// As for `call`.
    pub(super) unsafe fn call_anyway<R>(self, f: impl FnOnce() -> R) -> Option<R> {
        // SAFETY: By the requirements above. It calls the function once, before it returns.
        ffi::with_callback(f, |run, data| unsafe {
            ffi::katomic_service_call(self.0, run, data, true)
        })
    }
}

/// The handle of a source. Any context but an NMI may drop it.
///
/// # Invariants
///
/// The gate's service is registered for a boxed `S`, and is not freed until this is dropped or the
/// module's code has run for the last time.
pub(super) struct Service<S>(Gate, PhantomData<fn() -> S>);

impl<S: Source> Service<S> {
    /// Registers what `make` returns, which must not have started anything.
    ///
    /// Fails with `ENOMEM`, with `EDEADLK` where the caller may not sleep, and with `ENODEV` once
    /// the module's `exit` has returned.
    pub(super) fn new(make: impl FnOnce(Gate) -> Result<S>) -> Result<Self> {
        /// # Safety
        ///
        /// `source` must point to a live `S` that nothing else uses.
        unsafe extern "C" fn halt<S: Source>(source: *mut c_void) {
            // SAFETY: By the requirement above.
            unsafe { (*source.cast::<S>()).halt() };
        }

        /// # Safety
        ///
        /// `source` must own a `KBox<S>`, and must not be used again.
        unsafe extern "C" fn free<S>(source: *mut c_void) {
            // SAFETY: By the requirements above.
            drop(unsafe { KBox::from_raw(source.cast::<S>()) });
        }

        let name = compat::c_chars(S::NAME);
        // SAFETY: The name is static. The registry calls each function at most once, on the source
        // attached below, and by then `change` fails.
        let raw = unsafe {
            ffi::katomic_service_add(name, S::NEEDS_CPUS, Some(halt::<S>), Some(free::<S>))
        };
        let this = Self(Gate(from_err_ptr(raw)?), PhantomData);
        let source = KBox::into_raw(KBox::new(make(this.0)?, GFP_KERNEL)?);
        // SAFETY: The service is registered for an `S`, and takes over the box.
        unsafe { ffi::katomic_service_attach(raw, source.cast()) };
        Ok(this)
    }

    pub(super) fn gate(&self) -> Gate {
        self.0
    }

    /// Returns whether the unload has claimed the service. Any context may ask.
    pub(super) fn is_ending(&self) -> bool {
        // SAFETY: By the type's invariants.
        unsafe { ffi::katomic_service_stopped(self.0 .0) }
    }

    /// Lends the source, to start or adjust it. `f` must run no user code that has this handle.
    ///
    /// Fails with `EDEADLK` and `ENODEV` as [`new`](Self::new) does.
    pub(super) fn change<R>(&self, f: impl FnOnce(&mut S) -> Result<R>) -> Result<R> {
        preempt::ensure_may_sleep()?;
        // SAFETY: By the type's invariants. A source that is returned is ours until the unlock.
        let source = unsafe { ffi::katomic_service_lock(self.0 .0).cast::<S>().as_mut() };
        let result = f(source.ok_or(ENODEV)?);
        // SAFETY: This task took the lock above.
        unsafe { ffi::katomic_service_unlock(self.0 .0) };
        result
    }

    /// Runs `f`, which starts this new service's first calls on other tasks and waits for them.
    ///
    /// Fails with `EDEADLK` if that wait could never end.
    pub(super) fn await_calls(&self, f: impl FnOnce() -> Result) -> Result {
        // SAFETY: By the type's invariants the service outlasts the note that is made of it.
        if !unsafe { ffi::katomic_service_await(self.0 .0) } {
            return Err(preempt::would_deadlock());
        }
        let result = f();
        // SAFETY: It clears that note.
        unsafe { ffi::katomic_service_await(core::ptr::null_mut()) };
        result
    }

    /// Drops the handle without waiting, as a drop in atomic context does.
    pub(super) fn drop_later(self) {
        // SAFETY: By the type's invariants, and this is the last use.
        unsafe { ffi::katomic_service_remove(ManuallyDrop::new(self).0 .0, false) };
    }

    /// Waits for the running [calls](Gate::call), and refuses new ones while the result lives.
    ///
    /// Fails with `EDEADLK` if the caller may not sleep, or if one of those calls waits for it.
    pub(super) fn pause(&self) -> Result<Paused<'_>> {
        // SAFETY: By the type's invariants.
        unsafe { ffi::katomic_service_pause(self.0 .0) }
            .then(|| Paused(&self.0))
            .ok_or_else(preempt::would_deadlock)
    }
}

impl<S> Drop for Service<S> {
    fn drop(&mut self) {
        // SAFETY: By the type's invariants, and this is the last use.
        unsafe { ffi::katomic_service_remove(self.0 .0, true) };
    }
}

/// # Invariants
///
/// The gate is a [`Service`]'s, which has been paused once for this value.
pub(super) struct Paused<'a>(&'a Gate);

impl Drop for Paused<'_> {
    fn drop(&mut self) {
        // SAFETY: By the type's invariants.
        unsafe { ffi::katomic_service_resume(self.0 .0) };
    }
}
