// SPDX-License-Identifier: GPL-2.0

//! `cpus_read_lock()`, made safe to nest.
//!
//! A second read lock would wait behind a writer that waits for the first. So each hold is recorded
//! in the registry, a task's first hold takes the kernel's lock, and its last one releases that.

use crate::registry::{AnyContextBox, Call, Hold, Registry};
use kernel::{prelude::*, types::NotThreadSafe};

/// Keeps CPUs from coming online and going offline until it is dropped.
///
/// Any context that has the guard may drop it, under a spinlock too.
///
/// # Invariants
///
/// The current task holds the hotplug lock. If there is a `record`, `acquire` has been called for it.
/// If not, a hold that outlasts this guard is recorded further up the stack.
#[must_use = "CPUs can come and go again when the guard is dropped"]
pub struct CpusGuard {
    registry: &'static Registry,
    record: Option<AnyContextBox<Call>>,
    _task: NotThreadSafe,
}

/// # Safety
///
/// `record` must be a new hold of the current task's own, and must stay in place until it is given
/// to `release`. The task must be able to sleep.
unsafe fn acquire(registry: &'static Registry, record: &Call) {
    #[cfg(CONFIG_HOTPLUG_CPU)]
    if registry.lock().hotplug_hold().is_none() {
        // SAFETY: The task may sleep.
        unsafe { kernel::bindings::cpus_read_lock() };
    }
    // SAFETY: The caller keeps the record in place, and the registry is never freed.
    unsafe { registry.lock().begin(record) };
}

/// As `acquire`, unless the wait for the kernel's lock could never end.
///
/// # Safety
///
/// As for `acquire`. After an error, the record is not given to `release`.
unsafe fn try_acquire(registry: &'static Registry, record: &Call) -> Result {
    // SAFETY: The requirements are the same.
    let take = || unsafe { acquire(registry, record) };
    if registry.lock().hotplug_hold().is_none() {
        // A writer may be waiting for the other holders, and this would wait for the writer.
        return registry.waiting_for(&registry.hotplug, take);
    }
    take();
    Ok(())
}

/// # Safety
///
/// The current task must have acquired `record`, and must not release it again.
unsafe fn release(registry: &'static Registry, record: &Call) {
    let locked = registry.lock();
    // SAFETY: `acquire` began it.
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
/// Unlike C's it nests, across modules too, and works in a [hotplug](crate::hotplug) or
/// [work](crate::work) closure. It cannot know of a hold that C code has taken, so do not call it
/// in a callback that runs under that lock, as those of a cpufreq driver do.
///
/// Fails with `ENOMEM`, or with `EDEADLK` where the task may not sleep or has migration disabled. It
/// also fails with `EDEADLK` in a closure for which a holder of the lock, or a task with migration
/// disabled, is waiting.
#[doc(alias = "cpus_read_unlock")]
pub fn cpus_read_lock() -> Result<CpusGuard> {
    let registry = Registry::get()?;
    // INVARIANT: A guard is not `Send`, so it cannot leave a closure that has borrowed the lock.
    if registry.lock().hotplug_hold() == Some(Hold::Borrowed) {
        return Ok(CpusGuard::new(registry, None));
    }
    let record = AnyContextBox::new(Call::holding(registry, Hold::Own))?;
    // SAFETY: The task may sleep, as `Registry::get` has checked. The guard releases the record.
    unsafe { try_acquire(registry, &record) }?;
    Ok(CpusGuard::new(registry, Some(record)))
}

/// Calls `f` with the hotplug lock held, and returns its result.
///
/// It nests and fails as [`cpus_read_lock`] does, but allocates nothing for the hold. So only the
/// first use of a service or of this lock since boot can fail with `ENOMEM`.
///
/// # Examples
///
/// ```
/// use katomic::smp;
///
/// let offline = smp::with_cpus_read_lock(|_cpus| {
///     smp::possible_cpus().count() - smp::online_cpus().count()
/// })?;
/// assert!(offline < smp::possible_cpus().count());
/// ```
pub fn with_cpus_read_lock<R>(f: impl FnOnce(&CpusGuard) -> R) -> Result<R> {
    let registry = Registry::get()?;
    let record = Call::holding(registry, Hold::Own);
    // SAFETY: The task may sleep, as `Registry::get` has checked. The record is released below.
    unsafe { try_acquire(registry, &record) }?;
    let result = f(&CpusGuard::new(registry, None));
    // SAFETY: It was acquired above.
    unsafe { release(registry, &record) };
    Ok(result)
}

/// As [`with_cpus_read_lock`], for a task that may sleep and has ruled out a deadlock itself.
pub(crate) fn with_lock_unchecked<R>(
    registry: &'static Registry,
    f: impl FnOnce(&CpusGuard) -> R,
) -> R {
    let record = Call::holding(registry, Hold::Own);
    // SAFETY: The record is released below.
    unsafe { acquire(registry, &record) };
    let result = f(&CpusGuard::new(registry, None));
    // SAFETY: It was acquired above.
    unsafe { release(registry, &record) };
    result
}

/// Calls `f` as a holder of the lock, which is not taken again.
///
/// # Safety
///
/// The caller must be the task that has the kernel's lock, or one for which that task is waiting. No
/// CPU may come or go meanwhile, and `f` must not let a `CpusGuard` outlive the call.
pub(crate) unsafe fn with_borrowed_lock<R>(
    registry: &'static Registry,
    f: impl FnOnce(&CpusGuard) -> R,
) -> R {
    let record = Call::holding(registry, Hold::Borrowed);
    // SAFETY: The record is new, and stays in place until it ends below.
    unsafe { registry.lock().begin(&record) };
    let result = f(&CpusGuard::new(registry, None));
    // SAFETY: It began above.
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
            // SAFETY: It was acquired for this guard, which is not `Send`, so the task is the same.
            unsafe { release(self.registry, record) };
        }
    }
}
