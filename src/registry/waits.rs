// SPDX-License-Identifier: GPL-2.0

//! Deadlock detection for tasks that wait for closures or for the hotplug lock.
//!
//! An [`Activity`] is something whose running calls a task can wait for, such as a timer or the
//! hotplug lock. The registry records each running [`Call`] and each [`Wait`]. Before a task waits,
//! it collects the activities that cannot become idle until its wait ends:
//!
//! 1. Each activity in which the task itself has a running call is blocked.
//! 2. If another task is waiting for a blocked activity, each activity in which that task has a
//!    running call is blocked too. This step repeats until it finds nothing new.
//!
//! If the activity that the task wants to wait for is among them, the wait fails with `EDEADLK`.
//! Usually no other task is waiting for this one, and the search ends after the first step.
//!
//! A task that waits with migration disabled counts as a holder of the hotplug lock in this search.
//! Taking a CPU offline holds that lock for writing, and waits for the tasks that are pinned to the
//! CPU.

use super::{
    list::{impl_item, List, Node},
    Locked, Registry, BUCKETS,
};
use crate::{
    compat::would_deadlock,
    ffi,
    sync::wait::{ensure_may_sleep, wait_uninterruptibly, wake_up_var},
};
use core::{cell::Cell, iter, ptr};
use kernel::prelude::*;

/// Identifies a task by its address.
#[derive(Clone, Copy, PartialEq)]
#[repr(transparent)]
struct TaskId(usize);

impl TaskId {
    fn current() -> Self {
        Self(current!().as_ptr().addr())
    }

    fn bucket(self) -> usize {
        // As in `hash_32()`, multiplying by 2^32 divided by the golden ratio mixes the address into
        // the highest bits.
        ((self.0 as u32).wrapping_mul(0x9e37_79b9) >> (u32::BITS - BUCKETS.ilog2())) as usize
    }
}

pub(crate) fn migration_is_disabled() -> bool {
    // SAFETY: The function only reads a field of the current task.
    unsafe { ffi::katomic_migration_disabled() }
}

/// Something whose running calls a task can wait for.
///
/// # Invariants
///
/// The fields are used only under the registry's lock. `outer` is null or outlives this activity.
#[repr(C)]
pub(crate) struct Activity {
    /// The enclosing activity, such as a file's directory. A task that waits for the enclosing
    /// activity waits for the calls of this one too.
    outer: *const Self,
    /// How many calls are running, not counting those of the activities inside this one.
    running: Cell<usize>,
    waiters: List<Wait>,
    /// Links the activity into the list of blocked activities during a deadlock search.
    node: Node<Self>,
}

// SAFETY: `outer` never changes, and the other fields are used only under the registry's lock.
unsafe impl Sync for Activity {}

impl_item!(Activity);

impl Activity {
    pub(crate) const fn new() -> Self {
        // SAFETY: `inside` accepts a null pointer.
        unsafe { Self::inside(ptr::null()) }
    }

    /// Creates an activity that `outer` encloses.
    ///
    /// # Safety
    ///
    /// `outer` must be null, or outlive the result.
    pub(crate) const unsafe fn inside(outer: *const Self) -> Self {
        Self {
            outer,
            running: Cell::new(0),
            waiters: List::new(),
            node: Node::new(),
        }
    }
}

/// How a task holds the hotplug lock.
#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub(crate) enum Hold {
    /// It has taken the kernel's lock itself.
    Own,
    /// The task that holds the kernel's lock is waiting for this one, or this task is in a callback
    /// of the hotplug core, which holds that lock.
    Borrowed,
}

/// The record of a running call: one task is inside one activity.
#[repr(C)]
pub(crate) struct Call {
    node: Node<Self>,
    task: TaskId,
    activity: *const Activity,
    /// How the task holds the hotplug lock. It is ignored for any other activity.
    hold: Hold,
}

impl_item!(Call);

impl Call {
    /// Describes a call by the current task. [`Locked::begin`] records it.
    pub(crate) fn new(activity: &Activity) -> Self {
        Self {
            node: Node::new(),
            task: TaskId::current(),
            activity,
            hold: Hold::Own,
        }
    }

    /// Describes a hold of the hotplug lock by the current task.
    pub(crate) fn holding(registry: &Registry, hold: Hold) -> Self {
        Self {
            hold,
            ..Self::new(&registry.hotplug)
        }
    }
}

/// The record of a task that waits for an activity.
#[repr(C)]
struct Wait {
    node: Node<Self>,
    task: TaskId,
    /// Whether the task has migration disabled.
    pinned: bool,
}

impl_item!(Wait);

impl Locked {
    /// Records that `call` is running.
    ///
    /// # Safety
    ///
    /// `call` and its activity must stay valid and in place until `call` is given to
    /// [`end`](Self::end). It must not have begun already.
    pub(crate) unsafe fn begin(&self, call: &Call) {
        // SAFETY: The call has not begun, so it is in no list. The caller keeps it and its activity
        // valid and in place until `end`.
        unsafe {
            self.registry.calls[call.task.bucket()].push(call);
            self.count_up(&(*call.activity).running);
        }
    }

    /// Removes the record that `call` is running. It does not wake the activity's waiters.
    ///
    /// # Safety
    ///
    /// `call` must have been passed to [`begin`](Self::begin), and not to this function since.
    pub(crate) unsafe fn end(&self, call: &Call) {
        // SAFETY: `begin` put the call in this bucket, and its caller keeps the activity valid
        // until this function returns.
        unsafe {
            self.registry.calls[call.task.bucket()].remove(call);
            self.count_down(&(*call.activity).running);
        }
    }

    pub(crate) fn is_idle(&self, activity: &Activity) -> bool {
        activity.running.get() == 0
    }

    fn calls_of(&self, task: TaskId) -> impl Iterator<Item = &Call> {
        let bucket = self.registry.calls[task.bucket()].oldest_first();
        bucket.filter(move |call| call.task == task)
    }

    /// Returns whether the current task has a running call, that is, whether it is in a closure
    /// that the registry records or holds the hotplug lock.
    pub(crate) fn is_in_call(&self) -> bool {
        self.calls_of(TaskId::current()).next().is_some()
    }

    /// Returns how the current task holds the hotplug lock, if it does. If it has several nested
    /// holds, this returns the outermost.
    pub(crate) fn hotplug_hold(&self) -> Option<Hold> {
        self.calls_of(TaskId::current())
            .find(|call| ptr::eq(call.activity, &self.registry.hotplug))
            .map(|call| call.hold)
    }

    /// Adds to `blocked` the activities that cannot become idle while the task of `wait` is
    /// waiting.
    fn add_blocked_by(&self, wait: &Wait, blocked: &List<Activity>) {
        // SAFETY: The pointer is null, or is the activity of a running call or one that encloses
        // it. A call's activity is valid until the call ends, which needs the lock that we hold,
        // and an enclosing activity outlives the one inside it.
        let follow = |activity: *const Activity| unsafe { activity.as_ref() };
        let with_outer =
            |call: &Call| iter::successors(follow(call.activity), move |inner| follow(inner.outer));
        let calls = self.calls_of(wait.task).flat_map(with_outer);
        let hotplug = wait.pinned.then_some(&self.registry.hotplug);
        for activity in Iterator::chain(calls, hotplug) {
            if !activity.node.is_listed() {
                // SAFETY: The activity is in no list, as just tested. It stays valid while we hold
                // the lock, and `would_wait_for_itself` removes it before the lock is released.
                unsafe { blocked.push(activity) };
            }
        }
    }

    /// Returns whether `wanted` cannot become idle while the task of `wait` is waiting.
    fn would_wait_for_itself(&self, wait: &Wait, wanted: &Activity) -> bool {
        let blocked = List::new();
        self.add_blocked_by(wait, &blocked);
        let mut next = blocked.first();
        while let Some(activity) = next {
            for waiter in activity.waiters.oldest_first() {
                self.add_blocked_by(waiter, &blocked);
            }
            next = blocked.after(activity);
        }
        let found = wanted.node.is_listed();
        while let Some(activity) = blocked.first() {
            // SAFETY: `activity` is the first item of `blocked`, and the reference is not used
            // again.
            unsafe { blocked.remove(activity) };
        }
        found
    }
}

impl Registry {
    /// Runs `f` and records it as a running call of `activity`. The caller must be a task that may
    /// sleep.
    ///
    /// `admit` is called first, under the registry's lock. If it returns false, `f` does not run
    /// and the result is `None`.
    pub(crate) fn call<R>(
        &'static self,
        activity: &Activity,
        admit: impl FnOnce(&Locked) -> bool,
        f: impl FnOnce() -> R,
    ) -> Option<R> {
        let call = Call::new(activity);
        let locked = self.lock();
        if !admit(&locked) {
            return None;
        }
        // SAFETY: `call` is new, and stays in this frame until it ends below. The activity is
        // borrowed for that long.
        unsafe { locked.begin(&call) };
        drop(locked);
        let result = f();
        // SAFETY: `call` was passed to `begin` above, and has not ended since.
        unsafe { self.lock().end(&call) };
        wake_up_var(&ptr::from_ref(activity));
        Some(result)
    }

    /// Runs `wait`, and meanwhile records the current task as waiting for the calls of `activity`.
    /// `wait` does the actual waiting.
    ///
    /// Fails with `EDEADLK`, without running `wait`, if the caller may not sleep or the wait would
    /// deadlock. While the record exists, another task's wait fails in the same way if it would
    /// deadlock with this one.
    pub(crate) fn waiting_for<R>(
        &'static self,
        activity: &Activity,
        wait: impl FnOnce() -> R,
    ) -> Result<R> {
        ensure_may_sleep()?;
        let record = Wait {
            node: Node::new(),
            task: TaskId::current(),
            pinned: migration_is_disabled(),
        };
        let locked = self.lock();
        if locked.would_wait_for_itself(&record, activity) {
            return Err(would_deadlock());
        }
        // SAFETY: `record` is new, and stays in this frame until it is removed below.
        unsafe { activity.waiters.push(&record) };
        drop(locked);
        let result = wait();
        let _locked = self.lock();
        // SAFETY: `record` was pushed onto this list above. Other tasks refer to it only under the
        // lock, which we hold.
        unsafe { activity.waiters.remove(&record) };
        Ok(result)
    }

    /// Sleeps uninterruptibly until `done` returns true.
    ///
    /// `done` is called under the registry's lock, at first and after each [`wake_up_var`] for the
    /// address of `key`. The end of a [`call`](Self::call) does that wake-up for its activity.
    pub(crate) fn sleep_until<K>(&'static self, key: &K, mut done: impl FnMut(&Locked) -> bool) {
        wait_uninterruptibly(&ptr::from_ref(key), || done(&self.lock()));
    }
}
