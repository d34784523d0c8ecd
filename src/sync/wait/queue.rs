// SPDX-License-Identifier: GPL-2.0

//! A wait queue of one's own, whose waiters can be exclusive.
//!
//! C tests a waiter's condition while the task is on the queue and marked as sleeping. A condition
//! that sleeps would undo that mark, and one that panics would leave a dead stack on the queue.
//! Here the condition runs before the task joins the queue. A count of the wake-ups then tells the
//! task whether one came in between.

use super::Sleep;
use crate::sync::{
    atomic::{atomic_load, Acquire, Atomic, Relaxed, Release},
    lock_class::lock_class,
};
use core::{pin::pin, ptr};
use kernel::{bindings, prelude::*, task::MAX_SCHEDULE_TIMEOUT, types::Opaque};

fn jiffies() -> c_ulong {
    // SAFETY: `jiffies` is an aligned word that always exists, and C writes it with single stores.
    unsafe { atomic_load(&raw mut bindings::jiffies, Relaxed) }
}

/// A queue of tasks that each wait for a condition. C: `wait_queue_head_t`.
///
/// Whoever may have made a condition true calls [`wake_up`](Self::wake_up). No lock is needed,
/// because a condition that runs after a wake-up sees all that the waker did before it.
///
/// The waits have the [errors](super#errors) of every other wait. Waking takes the queue's
/// `spinlock_t`, so wake only from a context that could take a `SpinLockIrq`.
///
/// # Examples
///
/// ```
/// use katomic::{prelude::*, wait::{Sleep, WaitQueue}};
/// use kernel::time::Delta;
///
/// let queue = KBox::pin_init(WaitQueue::new(), GFP_KERNEL)?;
/// let credits = Atomic::new(0);
/// let take_one = || credits.dec_if_positive(Full) >= 0;
///
/// credits.add(1, Relaxed);
/// queue.wake_up();
///
/// let briefly = Sleep::INTERRUPTIBLE.timeout(Delta::from_millis(1));
/// assert_eq!(queue.wait_event_exclusive(briefly, take_one), Ok(()));
/// assert_eq!(queue.wait_event_exclusive(briefly, take_one), Err(ETIMEDOUT));
/// ```
///
/// # Invariants
///
/// `head` is an initialised wait queue. Only tasks that borrow `self` are on it.
#[doc(alias("wait_queue_head_t", "wait_queue_head"))]
#[pin_data]
pub struct WaitQueue {
    #[pin]
    head: Opaque<bindings::wait_queue_head>,
    wake_ups: Atomic<usize>,
}

// SAFETY: A `wait_queue_head` does not belong to a task.
unsafe impl Send for WaitQueue {}

// SAFETY: Every use of `head` takes its lock, and `wake_ups` is atomic.
unsafe impl Sync for WaitQueue {}

impl WaitQueue {
    /// Returns the initialiser of an empty queue. C: `init_waitqueue_head()`.
    #[doc(alias = "init_waitqueue_head")]
    pub fn new() -> impl PinInit<Self> {
        let (name, key) = lock_class!(b"katomic_wait_queue\0");
        // A `LockClassKey` is a transparent wrapper of C's. Its `as_ptr` is private in Linux 6.18.
        let key = ptr::from_ref(key.get_ref()).cast_mut().cast();
        // INVARIANT: The queue is initialised here, and is empty.
        pin_init!(Self {
            head <- Opaque::ffi_init(move |head| {
                // SAFETY: `head` is valid for writes, and the name and the key are static.
                unsafe { bindings::__init_waitqueue_head(head, name.as_char_ptr(), key) }
            }),
            wake_ups: Atomic::new(0),
        })
    }

    /// Sleeps until `done` returns true. `done` is called at once, and again after each wake-up.
    ///
    /// Unlike the condition in C, `done` may sleep. It must not return with preemption or
    /// interrupts disabled, for example by storing a guard. C: `wait_event()` and its variants.
    #[doc(alias("wait_event_interruptible", "wait_event_killable"))]
    #[doc(alias("wait_event_timeout", "wait_event_idle", "io_wait_event"))]
    #[inline]
    pub fn wait_event(&self, sleep: Sleep, done: impl FnMut() -> bool) -> Result {
        self.wait(sleep, 0, done)
    }

    /// Like [`wait_event`](Self::wait_event), but a wake-up wakes only as many exclusive waiters as
    /// it asks for, in the order in which they went to sleep.
    ///
    /// A task that is woken always calls `done`, even if it also has a signal or its time is up. So
    /// a wait that fails has not used up another task's wake-up. As in C, a task whose `done`
    /// returns false does not pass the wake-up on, so all exclusive waiters should want the same.
    ///
    /// C: `wait_event_interruptible_exclusive()` and its variants.
    #[doc(alias("wait_event_interruptible_exclusive", "prepare_to_wait_exclusive"))]
    #[inline]
    pub fn wait_event_exclusive(&self, sleep: Sleep, done: impl FnMut() -> bool) -> Result {
        self.wait(sleep, bindings::WQ_FLAG_EXCLUSIVE as c_int, done)
    }

    // `done` must not be a `dyn FnMut`. With kCFI, rustc gives a closure that is also `Fn` another
    // type than such a call checks for.
    fn wait(&self, sleep: Sleep, flags: c_int, mut done: impl FnMut() -> bool) -> Result {
        let (state, io, timeout) = sleep.check()?;
        let start = jiffies();
        loop {
            // Pairs with the release in `wake_up_nr`: `done` sees what those wakers did.
            let seen = self.wake_ups.load(Acquire);
            if done() {
                return Ok(());
            }
            let left = match timeout {
                MAX_SCHEDULE_TIMEOUT => timeout,
                _ => (timeout as c_ulong).saturating_sub(jiffies().wrapping_sub(start)) as c_long,
            };
            if left == 0 {
                return Err(ETIMEDOUT);
            }
            let (head, entry) = (self.head.get(), pin!(Opaque::uninit()));
            // SAFETY: `entry` is pinned, and `head` is initialised. The entry leaves the queue
            // below, before it goes out of scope, and nothing in between can panic.
            let signalled = unsafe {
                bindings::init_wait_entry(entry.get(), flags);
                bindings::prepare_to_wait_event(head, entry.get(), state as c_int) != 0
            };
            // A waker that had the queue's lock before this task has been counted by now, and a
            // later one finds the entry.
            if !signalled && self.wake_ups.load(Relaxed) == seen {
                let schedule = match io {
                    true => bindings::io_schedule_timeout,
                    false => bindings::schedule_timeout,
                };
                // SAFETY: `check` has found that the task may sleep, and `left` is positive.
                unsafe { schedule(left) };
            }
            // SAFETY: The entry has been initialised, and is on this queue or on none.
            unsafe { bindings::finish_wait(head, entry.get()) };
            // A task that had a signal did not join the queue, so no wake-up has been spent on it.
            if signalled {
                return Err(EINTR);
            }
            // Wake-ups may follow each other so closely that the task never sleeps.
            kernel::task::might_sleep();
        }
    }

    /// Wakes every waiter that is not exclusive, and one that is. C: `wake_up()`.
    #[inline]
    pub fn wake_up(&self) {
        self.wake_up_nr(1);
    }

    /// Wakes every waiter. C: `wake_up_all()`.
    #[inline]
    pub fn wake_up_all(&self) {
        self.wake_up_nr(0);
    }

    /// Wakes every waiter that is not exclusive, and up to `nr` that are. As in C, 0 means all of
    /// them. C: `wake_up_nr()`.
    pub fn wake_up_nr(&self, nr: usize) {
        let nr = nr.try_into().unwrap_or(c_int::MAX);
        self.wake_ups.fetch_add(1, Release);
        // SAFETY: `head` is initialised, and its entries' wake function ignores the key.
        unsafe { bindings::__wake_up(self.head.get(), bindings::TASK_NORMAL, nr, ptr::null_mut()) };
    }
}
