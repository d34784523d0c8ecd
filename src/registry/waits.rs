// SPDX-License-Identifier: GPL-2.0

//! Deadlock detection for tasks that wait for closures or for the hotplug lock.
//!
//! An [`Activity`] is something whose running calls a task can wait for, such as a timer or the
//! hotplug lock. The registry records each running [`Call`] and each wait. Before a task waits,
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
    lockdep::Class,
    record::{Hold, Record, TaskId},
    Locked, Registry,
};
use crate::{
    compat::would_deadlock,
    ffi,
    sync::wait::{ensure_may_sleep, wait_uninterruptibly, wake_up_var},
};
use core::{cell::Cell, iter, ptr};
use kernel::prelude::*;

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
    waiters: List<Record>,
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
        // INVARIANT: The caller guarantees that `outer` is null or outlives the activity.
        Self {
            outer,
            running: Cell::new(0),
            waiters: List::new(),
            node: Node::new(),
        }
    }
}

/// A running call: the task that has this value is inside an activity.
///
/// # Invariants
///
/// The record is in its task's bucket of `calls`, and its activity is valid.
#[must_use = "the call must be given to `Locked::end`"]
pub(crate) struct Call(&'static Record);

impl Locked {
    /// # Safety
    ///
    /// `record` must have just come from `lock_with_record`. `activity` must stay valid and in
    /// place until the result is given to [`end`](Self::end).
    unsafe fn begin(&self, record: &'static Record, activity: &Activity) -> Call {
        record.activity.set(activity);
        // SAFETY: The record is in no list, and is never freed.
        unsafe { self.registry.calls[record.task.get().bucket()].push(record) };
        self.count_up(&activity.running);
        // INVARIANT: The record was listed above, and the caller keeps the activity valid.
        Call(record)
    }

    /// Removes the record that `call` is running. It does not wake the activity's waiters.
    pub(crate) fn end(&self, Call(record): Call) {
        // SAFETY: The record of a `Call` is in this bucket and has a valid activity. The `Call` is
        // consumed, so nothing uses the record again.
        unsafe {
            self.registry.calls[record.task.get().bucket()].remove(record);
            self.count_down(&(*record.activity.get()).running);
            self.give_back(record);
        }
    }

    pub(crate) fn is_idle(&self, activity: &Activity) -> bool {
        activity.running.get() == 0
    }

    fn calls_of(&self, task: TaskId) -> impl Iterator<Item = &Record> {
        let bucket = self.registry.calls[task.bucket()].oldest_first();
        bucket.filter(move |call| call.task.get() == task)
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
            .find(|call| ptr::eq(call.activity.get(), &self.registry.hotplug))
            .map(|call| call.hold.get())
    }

    /// Adds to `blocked` the activities that cannot become idle while the task of `wait` is
    /// waiting.
    fn add_blocked_by(&self, wait: &Record, blocked: &List<Activity>) {
        // SAFETY: The pointer is null, or is the activity of a running call or one that encloses
        // it. A call's activity is valid until the call ends, which needs the lock that we hold,
        // and an enclosing activity outlives the one inside it.
        let follow = |activity: *const Activity| unsafe { activity.as_ref() };
        let with_outer = |call: &Record| {
            iter::successors(follow(call.activity.get()), move |inner| {
                follow(inner.outer)
            })
        };
        let calls = self.calls_of(wait.task.get()).flat_map(with_outer);
        let hotplug = wait.pinned.get().then_some(&self.registry.hotplug);
        for activity in Iterator::chain(calls, hotplug) {
            if !activity.node.is_listed() {
                // SAFETY: The activity is in no list, as just tested. It stays valid while we hold
                // the lock, and `would_wait_for_itself` removes it before the lock is released.
                unsafe { blocked.push(activity) };
            }
        }
    }

    /// Returns whether `wanted` cannot become idle while the task of `wait` is waiting.
    fn would_wait_for_itself(&self, wait: &Record, wanted: &Activity) -> bool {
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
    /// and the result is `None`. Otherwise `class` is asked for the closure's lockdep class.
    pub(crate) fn call<'a, R>(
        &'static self,
        activity: &Activity,
        admit: impl FnOnce(&Locked) -> bool,
        class: impl FnOnce() -> Option<&'a Class>,
        f: impl FnOnce() -> R,
    ) -> Option<R> {
        let (locked, record) = self.lock_with_record();
        if !admit(&locked) {
            // SAFETY: The record has not been put into any list.
            unsafe { locked.give_back(record) };
            return None;
        }
        // SAFETY: The record is new. The activity is borrowed until the call ends below, and for
        // good if `f` does not return.
        let call = unsafe { locked.begin(record, activity) };
        drop(locked);
        let result = match class().filter(|_| cfg!(CONFIG_LOCKDEP)) {
            Some(class) => class.run_for_all(|map| {
                let locked = self.lock();
                record.lockdep_map.set(map);
                drop(locked);
                f()
            }),
            None => f(),
        };
        self.lock().end(call);
        wake_up_var(&ptr::from_ref(activity));
        Some(result)
    }

    /// Records the current task, which must be able to sleep, as a holder of the hotplug lock.
    pub(crate) fn begin_hold(&'static self, hold: Hold) -> Call {
        let (locked, record) = self.lock_with_record();
        record.hold.set(hold);
        // SAFETY: The record is new, and the activity is in the registry, which is never freed.
        unsafe { locked.begin(record, &self.hotplug) }
    }

    /// If the current task is in a closure, lets go of its second [pseudo-lock](super::lockdep), or
    /// takes that again if `held` is true.
    #[cfg(all(CONFIG_LOCKDEP, CONFIG_HOTPLUG_CPU))]
    pub(crate) fn set_pseudo_lock(&'static self, held: bool) {
        let locked = self.lock();
        let innermost = locked.calls_of(TaskId::current()).last();
        let map = innermost.map_or(ptr::null_mut(), |call| call.lockdep_map.get());
        drop(locked);
        // SAFETY: The map is null, or `call` has stored it in a record of this task, and ends that
        // call as soon as `run_for_all` has returned.
        unsafe { super::lockdep::set_held(map, held) };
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
        let (locked, record) = self.lock_with_record();
        record.pinned.set(migration_is_disabled());
        if locked.would_wait_for_itself(record, activity) {
            // SAFETY: The record has not been put into any list.
            unsafe { locked.give_back(record) };
            return Err(would_deadlock());
        }
        // SAFETY: The record is in no list, and is never freed.
        unsafe { activity.waiters.push(record) };
        drop(locked);
        let result = wait();
        let locked = self.lock();
        // SAFETY: `record` was pushed onto this list above. Other tasks refer to it only under the
        // lock, which we hold.
        unsafe {
            activity.waiters.remove(record);
            locked.give_back(record);
        }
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
