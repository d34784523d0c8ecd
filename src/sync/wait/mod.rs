// SPDX-License-Identifier: GPL-2.0

//! Sleeping until a variable or a [bit](crate::bitops::Bitmap::wait_on_bit) changes.
//!
//! These use the kernel's own queues, which are found by the address, so C and Rust can wake each
//! other, and a variable needs no queue of its own.
//!
//! # Errors
//!
//! | Error | Cause |
//! | --- | --- |
//! | `EINTR` | a signal that the [`Sleep`] lets through; return `ERESTARTSYS` for it to restart a system call |
//! | `ETIMEDOUT` | its timeout |
//! | `EDEADLK` | a context that may not sleep, even if there was nothing to wait for |
//!
//! The drop of a thread's `Threads` is a signal that is not fatal. It ends an interruptible wait, and
//! waits for any other.
//!
//! # Waking
//!
//! Each way of waking has the barrier that C leaves to its caller, so no wake-up is lost. If there
//! is a waiter it takes a `spinlock_t`, so do not wake where you could not take a `SpinLockIrq`.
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

pub use key::Key;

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
    // SAFETY: The function only reads the current context's state.
    unsafe { ffi::katomic_may_sleep() }
        .then_some(())
        .ok_or_else(would_deadlock)
}

/// Returns the jiffies after which at least `time` has passed, or `None` above `i32::MAX` milliseconds.
#[inline]
fn to_jiffies(time: Delta) -> Option<c_ulong> {
    let millis = time.as_nanos().max(0).unsigned_abs().div_ceil(1_000_000);
    match i32::try_from(millis).ok()? {
        0 => Some(0),
        // The current jiffy has partly passed.
        millis => Some(msecs_to_jiffies(millis as u32).saturating_add(1)),
    }
}

/// Returns a delay for a timer, which is at most `i32::MAX` milliseconds.
#[inline]
pub(crate) fn jiffies_for(delay: Delta) -> c_ulong {
    to_jiffies(delay).unwrap_or_else(|| msecs_to_jiffies(i32::MAX as u32))
}

/// How to sleep: what may end it early, and how it is accounted.
#[derive(Clone, Copy)]
pub struct Sleep {
    state: c_uint,
    io: bool,
    timeout: Option<Delta>,
}

impl Sleep {
    /// Any signal ends it. C: `TASK_INTERRUPTIBLE`.
    pub const INTERRUPTIBLE: Self = Self::new(bindings::TASK_INTERRUPTIBLE);
    /// A fatal signal ends it. C: `TASK_KILLABLE`.
    pub const KILLABLE: Self = Self::new(bindings::TASK_KILLABLE);
    /// No signal ends it. C: `TASK_UNINTERRUPTIBLE`.
    pub const UNINTERRUPTIBLE: Self = Self::new(bindings::TASK_UNINTERRUPTIBLE);
    /// No signal ends it, and it does not count as load. C: `TASK_IDLE`.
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

    /// Gives up after `timeout`, rounded up to jiffies. With zero or less it does not sleep, and
    /// more than `i32::MAX` milliseconds mean never.
    pub const fn timeout(self, timeout: Delta) -> Self {
        Self {
            timeout: Some(timeout),
            ..self
        }
    }

    /// Returns the arguments for `ffi/wait.c`, if the caller may sleep.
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

/// Sleeps until `done` returns true, which it asks now and after each [`wake_up_var`] of `var`.
///
/// Unlike C's condition, `done` may sleep. It must not leave preemption or interrupts disabled, as
/// by keeping a guard. A signal ends the wait with an [error](self#errors).
///
/// Ordering: none, so `done` should acquire. C: `wait_var_event_interruptible()`.
#[doc(alias = "wait_var_event_interruptible")]
#[inline]
pub fn wait_var_event(var: &impl Key, done: impl FnMut() -> bool) -> Result {
    wait_var_event_state(var, Sleep::INTERRUPTIBLE, done)
}

/// As [`wait_var_event`], in the given way.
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

/// Waits for `done` whatever signals come. The caller has made sure that it may sleep.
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
    /// `done` must point to a live `F` that nothing else uses.
    unsafe extern "C" fn ask<F: FnMut() -> bool>(done: *mut c_void) -> bool {
        // SAFETY: By the requirement above.
        unsafe { (*done.cast::<F>())() }
    }

    if done() {
        return Ok(());
    }
    let (var, data) = (var.address().cast_mut(), ptr::from_mut(&mut done).cast());
    // SAFETY: The variable is only a key, `ask` is called before this returns, and it may sleep.
    to_result(unsafe { ffi::katomic_wait_var(var, Some(ask::<F>), data, state, io, timeout) })
}

/// The caller has had a full barrier since it changed the variable.
#[inline(always)]
fn wake(var: &impl Key) {
    // SAFETY: The variable is only a key.
    unsafe { bindings::wake_up_var(var.address().cast_mut()) };
}

/// [Wakes](self#waking) those who wait for `var`. C: `smp_mb()` and `wake_up_var()`.
#[inline(always)]
pub fn wake_up_var(var: &impl Key) {
    smp_mb();
    wake(var);
}

impl<T: Integer> Atomic<T> {
    /// Subtracts one. If the result is zero, it [wakes](crate::wait#waking) those who wait for this
    /// variable and returns true.
    ///
    /// C: `atomic_dec_and_wake_up()`. Ordering: full.
    #[doc(alias = "atomic_dec_and_wake_up")]
    #[inline(always)]
    pub fn dec_and_wake_up(&self) -> bool {
        self.dec_and_test(Full).then(|| wake(self)).is_some()
    }
}

impl<T: AtomicValue> Atomic<T> {
    /// Sets the value, and [wakes](crate::wait#waking) those who wait for this variable.
    ///
    /// C: `store_release_wake_up()`. Ordering: release.
    #[inline(always)]
    pub fn store_release_wake_up(&self, value: T) {
        self.store(value, Release);
        wake_up_var(self);
    }
}
