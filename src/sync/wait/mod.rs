// SPDX-License-Identifier: GPL-2.0

//! Sleeping until a variable or a [bit](crate::bitops::Bitmap::wait_on_bit) changes, or on a
//! [`WaitQueue`].
//!
//! The functions use the kernel's hashed wait queues, which are looked up by the variable's
//! address. So a variable needs no wait queue of its own, and C and Rust code can wake each other.
//! They wake all of a variable's waiters. To wake only one, use a [`WaitQueue`].
//!
//! # Errors
//!
//! | Error | Cause |
//! | --- | --- |
//! | `EINTR` | A signal is pending that ends this kind of [`Sleep`]. |
//! | `ETIMEDOUT` | The timeout of the [`Sleep`] has expired. |
//! | `EDEADLK` | The context may not sleep. This is checked even if there is no need to wait. |
//!
//! To have a system call restarted after the signal, return `ERESTARTSYS` in place of `EINTR`.
//!
//! Without `CONFIG_PREEMPT_COUNT` the kernel does not record that preemption is disabled, so a wait
//! under a plain spinlock is not detected and does not return `EDEADLK`.
//!
//! Dropping `Threads` ends its threads' interruptible waits with `EINTR`, as a non-fatal signal
//! would. It does not end a wait of any other kind, so the thread cannot stop until that is over.
//!
//! # Waking
//!
//! Every function that wakes includes the full barrier that C's `wake_up_var()` and `wake_up_bit()`
//! leave to their caller, so no wake-up is lost. If the wait queue is not empty, waking takes its
//! `spinlock_t`. So wake only from a context that could take a `SpinLockIrq`.
//!
//! # Examples
//!
//! ```
//! use katomic::atomic::{Acquire, Atomic};
//! use katomic::wait::{wait_var_event, wait_var_event_state, Sleep};
//! use kernel::time::Delta;
//!
//! let users = Atomic::new(1);
//! let unused = || users.load(Acquire) == 0;
//!
//! let briefly = Sleep::INTERRUPTIBLE.timeout(Delta::from_millis(1));
//! assert_eq!(wait_var_event_state(&users, briefly, unused), Err(ETIMEDOUT));
//! assert!(users.dec_and_wake_up());
//! wait_var_event(&users, unused)?;
//! ```

mod key;
mod queue;

pub use key::Key;
pub use queue::WaitQueue;

use crate::{
    compat::would_deadlock,
    ffi,
    sync::{
        atomic::{Atomic, AtomicValue, Full, Integer, Release},
        barrier::smp_mb,
    },
};
use core::ptr;
use kernel::{
    bindings,
    error::to_result,
    prelude::*,
    task::MAX_SCHEDULE_TIMEOUT,
    time::{msecs_to_jiffies, Delta},
};

/// Fails with `EDEADLK` where the kernel can tell that the caller must not sleep.
pub(crate) fn ensure_may_sleep() -> Result {
    // SAFETY: `katomic_may_sleep` only reads the current context's preemption count, interrupt
    // state and RCU nesting depth, which any context may do.
    unsafe { ffi::katomic_may_sleep() }
        .then_some(())
        .ok_or_else(would_deadlock)
}

/// Converts `time` to a number of jiffies that lasts at least as long. Returns `None` if `time` is
/// more than `i32::MAX` milliseconds.
#[inline]
fn to_jiffies(time: Delta) -> Option<c_ulong> {
    // Let `Delta` divide, because a 32-bit kernel has no routine for Rust's 64-bit division.
    let whole = time.as_millis().max(0);
    let millis = whole + i64::from(Delta::from_millis(whole) < time);
    let millis = i32::try_from(millis).ok()? as u32;
    // `msecs_to_jiffies` is a call even for a constant, so divide here if a jiffy is a whole number
    // of milliseconds. `bindings::HZ` is user space's.
    let jiffies = match 1000 % bindings::CONFIG_HZ {
        0 => millis.div_ceil(1000 / bindings::CONFIG_HZ) as c_ulong,
        _ => msecs_to_jiffies(millis),
    };
    // Add one, because part of the current jiffy has already passed.
    Some(jiffies.saturating_add((millis != 0).into()))
}

/// Converts a timer's delay to jiffies, and limits it to `i32::MAX` milliseconds.
#[inline]
pub(crate) fn jiffies_for(delay: Delta) -> c_ulong {
    // A timer takes a time that is more than `LONG_MAX` jiffies ahead to be in the past. On a
    // 32-bit kernel a delay can come that far, so keep to the limit that C has for this.
    const MAX_JIFFY_OFFSET: c_ulong = (c_long::MAX as c_ulong >> 1) - 1;

    to_jiffies(delay)
        .unwrap_or_else(|| msecs_to_jiffies(i32::MAX as u32))
        .min(MAX_JIFFY_OFFSET)
}

/// The options of a wait: the task state, an optional timeout, and whether it counts as I/O wait.
#[derive(Clone, Copy)]
pub struct Sleep {
    state: c_uint,
    io: bool,
    timeout: Option<Delta>,
}

impl Sleep {
    /// Any signal ends the wait. C: `TASK_INTERRUPTIBLE`.
    pub const INTERRUPTIBLE: Self = Self::new(bindings::TASK_INTERRUPTIBLE);
    /// Only a fatal signal ends the wait. C: `TASK_KILLABLE`.
    pub const KILLABLE: Self = Self::new(bindings::TASK_KILLABLE);
    /// No signal ends the wait. C: `TASK_UNINTERRUPTIBLE`.
    pub const UNINTERRUPTIBLE: Self = Self::new(bindings::TASK_UNINTERRUPTIBLE);
    /// No signal ends the wait, and it does not count towards the load average. C: `TASK_IDLE`.
    pub const IDLE: Self = Self::new(bindings::TASK_IDLE);

    const fn new(state: c_uint) -> Self {
        Self {
            state,
            io: false,
            timeout: None,
        }
    }

    /// Accounts the time as a wait for I/O. C: `io_schedule()`.
    pub const fn io(self) -> Self {
        Self { io: true, ..self }
    }

    /// Makes the wait fail with `ETIMEDOUT` after `timeout`, which is rounded up to jiffies.
    ///
    /// With a timeout of zero or less the task does not sleep. A timeout of more than `i32::MAX`
    /// milliseconds never expires.
    pub const fn timeout(self, timeout: Delta) -> Self {
        Self {
            timeout: Some(timeout),
            ..self
        }
    }

    /// Returns the task state, the I/O flag and the timeout in jiffies, as `ffi/wait.c` takes them.
    /// Fails with `EDEADLK` if the caller may not sleep.
    #[inline]
    pub(crate) fn check(self) -> Result<(c_uint, bool, c_long)> {
        ensure_may_sleep()?;
        let jiffies = self.timeout.and_then(to_jiffies).unwrap_or(c_ulong::MAX);
        Ok((
            self.state,
            self.io,
            jiffies.try_into().unwrap_or(MAX_SCHEDULE_TIMEOUT),
        ))
    }
}

/// Sleeps until `done` returns true. `done` is called at once, and again after each [`wake_up_var`]
/// on `var`.
///
/// Unlike the condition in C, `done` may sleep. It must not return with preemption or interrupts
/// disabled, for example by storing a guard. A signal ends the wait with an [error](self#errors).
///
/// Ordering: none, so `done` should use an acquire load. C: `wait_var_event_interruptible()`.
#[doc(alias = "wait_var_event_interruptible")]
#[inline]
pub fn wait_var_event(var: &impl Key, done: impl FnMut() -> bool) -> Result {
    wait_var_event_state(var, Sleep::INTERRUPTIBLE, done)
}

/// Like [`wait_var_event`], but `sleep` gives the task state, the timeout and the I/O accounting.
#[doc(alias(
    "wait_var_event_killable",
    "wait_var_event_timeout",
    "wait_var_event_io"
))]
#[inline]
pub fn wait_var_event_state<F>(var: &impl Key, sleep: Sleep, done: F) -> Result
where
    F: FnMut() -> bool,
{
    sleep_until(var, sleep.check()?, done)
}

// An older name of `wait_var_event_state`, which released programs use.
#[doc(hidden)]
pub use wait_var_event_state as wait_var_event_with;

/// Sleeps uninterruptibly until `done` returns true. The caller must have checked that it may
/// sleep.
pub(crate) fn wait_uninterruptibly(var: &impl Key, done: impl FnMut() -> bool) {
    let for_ever = (bindings::TASK_UNINTERRUPTIBLE, false, MAX_SCHEDULE_TIMEOUT);
    // Only a signal or a timeout could make it fail.
    let _ = sleep_until(var, for_ever, done);
}

#[inline]
fn sleep_until<F: FnMut() -> bool>(
    var: &impl Key,
    (state, io, timeout): (c_uint, bool, c_long),
    mut done: F,
) -> Result {
    /// # Safety
    ///
    /// `done` must point to a live `F` that nothing else uses during the call.
    unsafe extern "C" fn ask<F: FnMut() -> bool>(done: *mut c_void) -> bool {
        // SAFETY: The caller guarantees that `done` points to a live `F` that nothing else uses
        // during this call.
        unsafe { (*done.cast::<F>())() }
    }

    if done() {
        return Ok(());
    }
    let (var, data) = (var.address().cast_mut(), ptr::from_mut(&mut done).cast());
    // SAFETY: C never dereferences `var`. It calls `ask` only from this task and before it returns,
    // so `data` points to the live `done`, which nothing else uses. Both callers of this function
    // have established that the task may sleep.
    to_result(unsafe { ffi::katomic_wait_var(var, Some(ask::<F>), data, state, io, timeout) })
}

/// Wakes the tasks that wait for `var`. The caller must have executed a full barrier since it
/// changed the variable.
#[inline(always)]
fn wake(var: &impl Key) {
    // SAFETY: `wake_up_var()` only hashes and compares the address, and never dereferences it.
    unsafe { bindings::wake_up_var(var.address().cast_mut()) };
}

/// [Wakes](self#waking) the tasks that wait for `var`. C: `smp_mb()` and `wake_up_var()`.
#[inline(always)]
pub fn wake_up_var(var: &impl Key) {
    smp_mb();
    wake(var);
}

impl<T: Integer> Atomic<T> {
    /// Subtracts one and returns whether the result is zero. If it is, this also
    /// [wakes](crate::wait#waking) the tasks that wait for this variable.
    ///
    /// C: `atomic_dec_and_wake_up()`. Ordering: full.
    #[doc(alias = "atomic_dec_and_wake_up")]
    #[inline(always)]
    pub fn dec_and_wake_up(&self) -> bool {
        self.dec_and_test(Full).then(|| wake(self)).is_some()
    }
}

impl<T: AtomicValue> Atomic<T> {
    /// Sets the value, and [wakes](crate::wait#waking) the tasks that wait for this variable.
    ///
    /// C: `store_release_wake_up()`. Ordering: release.
    #[inline(always)]
    pub fn store_release_wake_up(&self, value: T) {
        self.store(value, Release);
        wake_up_var(self);
    }
}
