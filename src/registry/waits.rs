// SPDX-License-Identifier: GPL-2.0

//! Refusing a wait that could never end.
//!
//! An [`Activity`] is something whose running calls a task can wait for, such as a timer or the
//! hotplug lock. The registry records each running call and each wait. Before a task waits, it
//! collects the activities that cannot become idle until it goes on: those in which it has a call,
//! those in which their waiters have one, and so on. If the one that it wants is among them, the
//! wait is refused. Usually nobody is waiting for the task, and the search ends at once.
//!
//! A task with migration disabled counts as a holder of the hotplug lock here. A CPU that is going
//! offline has that lock, and waits for the tasks that are pinned to it.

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
        // Multiplying by 2^32 over the golden ratio mixes the address into the highest bits.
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
    /// An activity whose waiters wait for the calls of this one too.
    outer: *const Self,
    running: Cell<usize>,
    waiters: List<Wait>,
    /// Its place in the list of a search.
    node: Node<Self>,
}

// SAFETY: The registry's lock protects the fields.
unsafe impl Sync for Activity {}

impl_item!(Activity);

impl Activity {
    pub(crate) const fn new() -> Self {
        // SAFETY: There is no outer activity.
        unsafe { Self::inside(ptr::null()) }
    }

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
    /// The task that has the kernel's lock is waiting for this one.
    Borrowed,
}

/// The record of one task in one activity.
#[repr(C)]
pub(crate) struct Call {
    node: Node<Self>,
    task: TaskId,
    activity: *const Activity,
    /// It means something only if the activity is the hotplug lock.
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
    pinned: bool,
}

impl_item!(Wait);

impl Locked {
    /// # Safety
    ///
    /// `call` and its activity must stay valid and in place until `call` is given to
    /// [`end`](Self::end). It must not have begun already.
    pub(crate) unsafe fn begin(&self, call: &Call) {
        // SAFETY: The caller vouches for the call and its activity.
        unsafe {
            self.registry.calls[call.task.bucket()].push(call);
            self.count_up(&(*call.activity).running);
        }
    }

    /// # Safety
    ///
    /// `call` must have begun, and not ended.
    pub(crate) unsafe fn end(&self, call: &Call) {
        // SAFETY: `begin` put the call in that list, and its activity is valid until now.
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

    /// Returns whether the current task is in a closure, or holds the hotplug lock.
    pub(crate) fn is_in_call(&self) -> bool {
        self.calls_of(TaskId::current()).next().is_some()
    }

    /// Returns how the current task holds the hotplug lock, if it does. The first hold decides.
    pub(crate) fn hotplug_hold(&self) -> Option<Hold> {
        self.calls_of(TaskId::current())
            .find(|call| ptr::eq(call.activity, &self.registry.hotplug))
            .map(|call| call.hold)
    }

    /// Adds to `blocked` the activities that cannot become idle while that task waits.
    fn add_blocked_by(&self, wait: &Wait, blocked: &List<Activity>) {
        // SAFETY: A call's activity is valid until the call ends, which takes the lock that we hold, and
        // those around it outlive it.
        let follow = |activity: *const Activity| unsafe { activity.as_ref() };
        let with_outer =
            |call: &Call| iter::successors(follow(call.activity), move |inner| follow(inner.outer));
        let calls = self.calls_of(wait.task).flat_map(with_outer);
        let hotplug = wait.pinned.then_some(&self.registry.hotplug);
        for activity in Iterator::chain(calls, hotplug) {
            if !activity.node.is_listed() {
                // SAFETY: It is in no list, and the search removes it before it unlocks.
                unsafe { blocked.push(activity) };
            }
        }
    }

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
            // SAFETY: It is in the list, and the reference is not used again.
            unsafe { blocked.remove(activity) };
        }
        found
    }
}

impl Registry {
    /// Runs `f` as a call of `activity`, if `admit` agrees. The caller must be a task that may sleep.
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
        // SAFETY: The call is new, and it and the activity stay where they are until it ends below.
        unsafe { locked.begin(&call) };
        drop(locked);
        let result = f();
        // SAFETY: It began above.
        unsafe { self.lock().end(&call) };
        wake_up_var(&ptr::from_ref(activity));
        Some(result)
    }

    /// Runs `wait`, which waits in its own way for the calls of `activity`.
    ///
    /// Fails with `EDEADLK`, and does not run it, if the caller may not sleep or the wait could never
    /// end. Meanwhile, the waits of other tasks that would close a cycle with this one are refused.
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
        // SAFETY: The record is new, and stays where it is until it is removed below.
        unsafe { activity.waiters.push(&record) };
        drop(locked);
        let result = wait();
        let _locked = self.lock();
        // SAFETY: It was added above.
        unsafe { activity.waiters.remove(&record) };
        Ok(result)
    }

    /// Sleeps until `done`, which is asked under the lock, again after each [`wake_up_var`] of `key`.
    /// The end of a [`call`](Self::call) does that for its activity.
    pub(crate) fn sleep_until<K>(&'static self, key: &K, mut done: impl FnMut(&Locked) -> bool) {
        wait_uninterruptibly(&ptr::from_ref(key), || done(&self.lock()));
    }
}
