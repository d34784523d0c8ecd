// SPDX-License-Identifier: GPL-2.0

//! The records of what tasks are doing.
//!
//! A task that panics never removes its record, and its stack is freed. So a record is not on the
//! stack. It comes from the registry's list of spare ones, and is reused but never freed.

use super::{
    list::{impl_item, Node},
    lockdep, Activity, Locked, Registry, BUCKETS,
};
use core::{cell::Cell, ptr};
use kernel::{alloc::flags::GFP_NOWAIT, bindings, prelude::*};

/// Identifies a task. A new task can get the address of one that has died and left its records
/// behind, but not its start time too.
#[derive(Clone, Copy, Default, PartialEq)]
#[repr(C)]
pub(super) struct TaskId {
    address: usize,
    start_time: u64,
}

impl TaskId {
    pub(super) fn current() -> Self {
        let task = current!().as_ptr();
        Self {
            address: task.addr(),
            // SAFETY: The current task is valid, and only the task itself changes this field.
            start_time: unsafe { (*task).start_time },
        }
    }

    pub(super) fn bucket(self) -> usize {
        // As in `hash_32()`, multiplying by 2^32 divided by the golden ratio mixes the address into
        // the highest bits.
        let mixed = (self.address as u32).wrapping_mul(0x9e37_79b9);
        (mixed >> (u32::BITS - BUCKETS.ilog2())) as usize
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

/// Says that a task is in a running call of an activity, or is waiting for one.
///
/// # Invariants
///
/// The fields are used only under the registry's lock.
#[repr(C)]
pub(super) struct Record {
    node: Node<Self>,
    pub(super) task: Cell<TaskId>,
    /// For a call: its activity.
    pub(super) activity: Cell<*const Activity>,
    /// For a call: the second pseudo-lock of its closure. It is on the task's stack, so only that
    /// task may use it.
    pub(super) lockdep_map: Cell<lockdep::Map>,
    /// For a hold of the hotplug lock: its kind.
    pub(super) hold: Cell<Hold>,
    /// For a wait: whether the task has migration disabled.
    pub(super) pinned: Cell<bool>,
}

impl_item!(Record);

impl Record {
    pub(super) fn new() -> Self {
        // INVARIANT: Other code gets a record only from `lock_with_record`, with the lock.
        Self {
            node: Node::new(),
            task: Cell::default(),
            activity: Cell::new(ptr::null()),
            lockdep_map: Cell::new(ptr::null_mut()),
            hold: Cell::new(Hold::Own),
            pinned: Cell::new(false),
        }
    }
}

impl Registry {
    /// Takes the registry's lock, and a record for the current task, which must be able to sleep.
    ///
    /// If no record is spare it allocates one. That does not enter reclaim, because the caller may
    /// be a shrinker, or hold a lock that one takes. Instead it waits for `kswapd` or for a record.
    pub(super) fn lock_with_record(&'static self) -> (Locked, &'static Record) {
        let (locked, record) = loop {
            let locked = self.lock();
            if let Some(record) = self.spare_records.first() {
                // SAFETY: `record` is the first item of this list, and a record is never freed.
                unsafe { self.spare_records.remove(record) };
                break (locked, record);
            }
            drop(locked);
            if let Ok(record) = KBox::new(Record::new(), GFP_NOWAIT) {
                break (self.lock(), &*KBox::leak(record));
            }
            // SAFETY: The function only sleeps.
            unsafe { bindings::schedule_timeout_uninterruptible(1) };
        };
        record.task.set(TaskId::current());
        record.lockdep_map.set(ptr::null_mut());
        (locked, record)
    }
}

impl Locked {
    /// Makes `record` spare again.
    ///
    /// # Safety
    ///
    /// `record` must come from `lock_with_record`, be in no list, and not be used afterwards.
    pub(super) unsafe fn give_back(&self, record: &'static Record) {
        // SAFETY: The caller guarantees that the record is in no list, and it is never freed.
        unsafe { self.registry.spare_records.push(record) };
    }
}
