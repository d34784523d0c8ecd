// SPDX-License-Identifier: GPL-2.0

//! `cpus_read_lock()`, made safe to nest.
//!
//! In C, a task that takes the read lock twice can deadlock: its second call waits behind a writer,
//! which waits for its first hold to end. So the registry records every hold. Only a task's first
//! hold takes the kernel's lock, and only the end of its last hold releases it.

use crate::registry::{AnyContextBox, Call, Hold, Registry};
use kernel::{prelude::*, types::NotThreadSafe};

/// Holds the hotplug lock, so that no CPU comes online or goes offline until it is dropped.
///
/// Dropping the guard does not sleep, so it may be dropped in atomic context, as under a spinlock.
///
/// # Invariants
///
/// The current task holds the hotplug lock. If `record` is `Some`, it has been passed to `acquire`.
/// If it is `None`, a function further up the stack has recorded a hold that outlasts this guard.
#[must_use = "CPUs can come and go again when the guard is dropped"]
pub struct CpusGuard {
    registry: &'static Registry,
    record: Option<AnyContextBox<Call>>,
    _task: NotThreadSafe,
}

/// # Safety
///
/// `record` must be a `Hold::Own` of the current task that is not yet in the registry, and must
/// stay in place until it is passed to `release`. The task must be able to sleep.
unsafe fn acquire(registry: &'static Registry, record: &Call) {
    #[cfg(CONFIG_HOTPLUG_CPU)]
    if registry.lock().hotplug_hold().is_none() {
        // SAFETY: The caller guarantees that the task may sleep.
        unsafe { kernel::bindings::cpus_read_lock() };
    }
    // SAFETY: The caller keeps the record in place, and the registry is never freed.
    unsafe { registry.lock().begin(record) };
}

/// Calls `acquire`, or fails with `EDEADLK` if waiting for the kernel's lock would deadlock.
///
/// # Safety
///
/// The requirements are those of `acquire`. After an error, `record` must not be passed to
/// `release`.
unsafe fn try_acquire(registry: &'static Registry, record: &Call) -> Result {
    // SAFETY: The caller passes a new record and keeps it in place, and the task may sleep.
    let take = || unsafe { acquire(registry, record) };
    if registry.lock().hotplug_hold().is_none() {
        // Taking the lock can mean waiting for a writer, which waits for every current holder.
        return registry.waiting_for(&registry.hotplug, take);
    }
    take();
    Ok(())
}

/// # Safety
///
/// The current task must have passed `record` to `acquire`, and must not have released it since.
unsafe fn release(registry: &'static Registry, record: &Call) {
    let locked = registry.lock();
    // SAFETY: `acquire` has passed the record to `begin`, and it has not ended since.
    unsafe { locked.end(record) };
    #[cfg(CONFIG_HOTPLUG_CPU)]
    if locked.hotplug_hold().is_none() {
        drop(locked);
        // SAFETY: That was the task's last hold, and its first one took the kernel's lock.
        unsafe { kernel::bindings::cpus_read_unlock() };
    }
}

/// Takes the hotplug lock. C: `cpus_read_lock()`.
///
/// Unlike in C, a task that holds the lock may take it again, even from another module, and so may
/// a [hotplug](crate::hotplug) or [work](crate::work) closure. But katomic cannot tell that C code
/// has taken the lock. So do not call this from a callback that C runs under it, such as a cpufreq
/// driver's.
///
/// Fails with `ENOMEM`, or with `EDEADLK` if the caller may not sleep. A caller that does not hold
/// the lock yet also gets `EDEADLK` if waiting for it could deadlock. That is so if the caller has
/// migration disabled, or runs in a closure that another task is waiting for while that task holds
/// the lock or has migration disabled.
#[doc(alias = "cpus_read_unlock")]
pub fn cpus_read_lock() -> Result<CpusGuard> {
    let registry = Registry::get()?;
    // INVARIANT: `with_borrowed_lock` has recorded a hold further up the stack. A guard is not
    // `Send`, so it cannot leave the closure that runs under that hold.
    if registry.lock().hotplug_hold() == Some(Hold::Borrowed) {
        return Ok(CpusGuard::new(registry, None));
    }
    let record = AnyContextBox::new(Call::holding(registry, Hold::Own))?;
    // SAFETY: `Registry::get` has checked that the task may sleep. The record is new, and stays in
    // its box until the guard's `drop` releases it.
    unsafe { try_acquire(registry, &record) }?;
    Ok(CpusGuard::new(registry, Some(record)))
}

/// Calls `f` with the hotplug lock held, and returns its result.
///
/// It nests and fails as [`cpus_read_lock`] does, but allocates no memory of its own. It can fail
/// with `ENOMEM` only if no module has used this lock or a [service](crate#dropping-a-service)
/// since boot.
///
/// # Examples
///
/// ```
/// use katomic::prelude::*;
///
/// let offline = smp::with_cpus_read_lock(|_cpus| {
///     smp::possible_cpus().count() - smp::online_cpus().count()
/// })?;
/// assert!(offline < smp::possible_cpus().count());
/// ```
pub fn with_cpus_read_lock<R>(f: impl FnOnce(&CpusGuard) -> R) -> Result<R> {
    let registry = Registry::get()?;
    let record = Call::holding(registry, Hold::Own);
    // SAFETY: `Registry::get` has checked that the task may sleep. The record is new, and stays in
    // this frame until it is released below.
    unsafe { try_acquire(registry, &record) }?;
    let result = f(&CpusGuard::new(registry, None));
    // SAFETY: This task acquired the record above, and has not released it.
    unsafe { release(registry, &record) };
    Ok(result)
}

/// As [`with_cpus_read_lock`], but without its checks. The caller must be able to sleep, and must
/// already have made sure that waiting for the lock cannot deadlock.
pub(crate) fn with_lock_unchecked<R>(
    registry: &'static Registry,
    f: impl FnOnce(&CpusGuard) -> R,
) -> R {
    let record = Call::holding(registry, Hold::Own);
    // SAFETY: The record is new, and stays in this frame until it is released below. Each caller is
    // a task that may sleep.
    unsafe { acquire(registry, &record) };
    let result = f(&CpusGuard::new(registry, None));
    // SAFETY: This task acquired the record above, and has not released it.
    unsafe { release(registry, &record) };
    result
}

/// Records the current task as a holder of the hotplug lock while it calls `f`, without taking the
/// kernel's lock.
///
/// # Safety
///
/// The current task must hold the kernel's lock, or a task that holds it must be waiting for this
/// one. No CPU may come online or go offline meanwhile, and `f` must not let a `CpusGuard` outlive
/// the call.
pub(crate) unsafe fn with_borrowed_lock<R>(
    registry: &'static Registry,
    f: impl FnOnce(&CpusGuard) -> R,
) -> R {
    let record = Call::holding(registry, Hold::Borrowed);
    // SAFETY: The record is new, and stays in place until it ends below.
    unsafe { registry.lock().begin(&record) };
    let result = f(&CpusGuard::new(registry, None));
    // SAFETY: The record was passed to `begin` above, and has not ended since.
    unsafe { registry.lock().end(&record) };
    result
}

impl CpusGuard {
    fn new(registry: &'static Registry, record: Option<AnyContextBox<Call>>) -> Self {
        Self {
            registry,
            record,
            _task: NotThreadSafe,
        }
    }

    pub(crate) fn registry(&self) -> &'static Registry {
        self.registry
    }
}

// The record has an allocation of its own, so the guard can move.
impl Unpin for CpusGuard {}

impl Drop for CpusGuard {
    fn drop(&mut self) {
        if let Some(record) = &self.record {
            // SAFETY: `cpus_read_lock` acquired the record. The guard is not `Send`, so this is the
            // same task.
            unsafe { release(self.registry, record) };
        }
    }
}
