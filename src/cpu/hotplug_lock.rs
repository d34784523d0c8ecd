// SPDX-License-Identifier: GPL-2.0

//! `cpus_read_lock()`, made safe to nest.
//!
//! In C, a task that takes the read lock twice can deadlock: its second call waits behind a writer,
//! which waits for its first hold to end. So the registry records every hold. Only a task's first
//! hold takes the kernel's lock, and only the end of its last hold releases it.

use crate::registry::{Call, Hold, Registry};
use kernel::{prelude::*, types::NotThreadSafe};

/// Holds the hotplug lock, so that no CPU comes online or goes offline until it is dropped.
///
/// Dropping the guard does not sleep, so it may be dropped in atomic context, as under a spinlock.
///
/// # Invariants
///
/// The current task holds the hotplug lock. If `call` is `Some`, it records a `Hold::Own`. If it
/// is `None`, `with_borrowed_lock` has recorded a hold that outlasts this guard.
#[must_use = "CPUs can come and go again when the guard is dropped"]
pub struct CpusGuard {
    registry: &'static Registry,
    call: Option<Call>,
    _task: NotThreadSafe,
}

/// Takes the hotplug lock. C: `cpus_read_lock()`.
///
/// Unlike in C, a task that holds the lock may take it again, even from another module, and so may
/// a [hotplug](crate::hotplug) or [work](crate::work) closure. But katomic cannot tell that C code
/// has taken the lock. So do not call this from a callback that C runs under it, such as a cpufreq
/// driver's.
///
/// If more tasks are in closures or hold this lock than ever before, it allocates a few bytes. It
/// does not enter reclaim for those, but waits until they are free.
///
/// Fails with `EDEADLK` if the caller may not sleep, and with `ENOMEM` only if no module has used
/// this lock or a [service](crate#dropping-a-service) since boot. A caller that does not hold
/// the lock yet also gets `EDEADLK` if waiting for it could deadlock. That is so if the caller has
/// migration disabled, or runs in a closure that another task is waiting for while that task holds
/// the lock or has migration disabled.
#[doc(alias = "cpus_read_unlock")]
pub fn cpus_read_lock() -> Result<CpusGuard> {
    let registry = Registry::get()?;
    if registry.lock().hotplug_hold().is_some() {
        return Ok(lock_unchecked(registry));
    }
    // Taking the lock can mean waiting for a writer, which waits for every current holder.
    registry.waiting_for(&registry.hotplug, || lock_unchecked(registry))
}

/// Calls `f` with the hotplug lock held, and returns its result.
///
/// It nests and fails as [`cpus_read_lock`] does.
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
    Ok(f(&cpus_read_lock()?))
}

/// As [`cpus_read_lock`], but without its checks. It deadlocks where that would fail.
pub(crate) fn lock_unchecked(registry: &'static Registry) -> CpusGuard {
    let hold = registry.lock().hotplug_hold();
    #[cfg(CONFIG_HOTPLUG_CPU)]
    if hold.is_none() {
        #[cfg(CONFIG_LOCKDEP)]
        registry.set_pseudo_lock(false);
        // SAFETY: The function has no preconditions, and the guard's `drop` unlocks.
        unsafe { kernel::bindings::cpus_read_lock() };
    }
    // INVARIANT: The task held the lock already, or has just taken it. A guard is not `Send`, so it
    // cannot leave the closure that runs under a borrowed hold.
    CpusGuard {
        registry,
        call: (hold != Some(Hold::Borrowed)).then(|| registry.begin_hold(Hold::Own)),
        _task: NotThreadSafe,
    }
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
    let call = registry.begin_hold(Hold::Borrowed);
    // INVARIANT: The caller guarantees that the lock is held, and the hold outlasts the guard.
    let result = f(&CpusGuard {
        registry,
        call: None,
        _task: NotThreadSafe,
    });
    registry.lock().end(call);
    result
}

impl CpusGuard {
    pub(crate) fn registry(&self) -> &'static Registry {
        self.registry
    }
}

impl Drop for CpusGuard {
    fn drop(&mut self) {
        let Some(call) = self.call.take() else {
            return;
        };
        let locked = self.registry.lock();
        locked.end(call);
        #[cfg(CONFIG_HOTPLUG_CPU)]
        if locked.hotplug_hold().is_none() {
            drop(locked);
            // SAFETY: That was the task's last hold, and its first one took the kernel's lock. The
            // guard is not `Send`, so this is that task.
            unsafe { kernel::bindings::cpus_read_unlock() };
            #[cfg(CONFIG_LOCKDEP)]
            self.registry.set_pseudo_lock(true);
        }
    }
}
