// SPDX-License-Identifier: GPL-2.0

//! The state that all modules which use katomic share.
//!
//! Each module has its own copy of the library, but modules call each other. A task can take the
//! hotplug lock in one module and again in another, and a closure of one module can wait for a
//! closure of another. So there is one [`Registry`] for the whole machine. It holds:
//!
//! - A record of each running closure, each hold of the hotplug lock, and each task that waits for
//!   one of those. [`waits`] uses the records to refuse a wait that would deadlock.
//! - The slots of [`weak`] references, through which a handle reaches its service.
//! - The workqueues that a module must flush when it is unloaded, and the workqueue of
//!   `work_on_cpu`.
//! - The mutex that protects the trees of debugfs directories.
//!
//! One raw spinlock protects all the lists and records. A function that needs it takes a [`Locked`]
//! as proof that it is held.
//!
//! The first module that needs the registry allocates it, and the others find it through
//! `ffi/registry.c`. It is never freed, because a guard or a handle can outlive the module that
//! made it. So nothing in it may still point to a module's code or data once that module has been
//! unloaded. Nor may another task follow a pointer into the stack of one that runs a module's
//! closure, because a panic there ends the task without unwinding.

mod any_context_box;
mod lent_queues;
pub(crate) mod list;
pub(crate) mod lockdep;
mod record;
mod waits;
mod weak;

pub(crate) use any_context_box::AnyContextBox;
pub(crate) use lent_queues::LentQueue;
pub(crate) use record::Hold;
pub(crate) use waits::{migration_is_disabled, Activity, Call};
pub(crate) use weak::Weak;

use crate::{
    ffi,
    sync::{
        atomic::{Acquire, Atomic, Release},
        spinlock::{RawSpinLockIrq, RawSpinLockIrqGuard},
        wait::ensure_may_sleep,
    },
};
use core::{cell::Cell, ptr};
use kernel::{
    bindings,
    prelude::*,
    sync::{LockClassKey, Mutex},
    types::Opaque,
};
use list::List;
use record::Record;

/// Identifies the layout and meaning of the registry and of everything that it points to. Change it
/// when either changes, which the test `registry_layout` checks for the layout. Modules with
/// different tags use separate registries.
const TAG: c_int = 0x6b61_0002;

/// The number of buckets in the hash table of running calls, whose key is the task.
const BUCKETS: usize = 64;

/// The state that all modules share. It is `repr(C)` because each module is compiled separately.
///
/// # Invariants
///
/// Every `Cell`, list and node in the registry, or in a record that it lists, is used only under
/// `lock`.
#[pin_data]
#[repr(C)]
pub(crate) struct Registry {
    /// The wait queue entry by which `ffi/registry.c` finds the registry. It must be the first
    /// field.
    #[pin]
    anchor: Opaque<bindings::wait_bit_queue_entry>,
    #[pin]
    lock_class: LockClass,
    #[pin]
    debugfs_class: LockClass,
    #[pin]
    lock: RawSpinLockIrq<()>,
    /// Protects all trees of debugfs directories. There is only one mutex, because a tree can hold
    /// the files of several modules.
    #[pin]
    pub(crate) debugfs: Mutex<()>,
    /// The running calls of all activities, hashed by their task.
    calls: [List<Record>; BUCKETS],
    /// The records that are not in use.
    spare_records: List<Record>,
    /// The first spare records, so that a few tasks at a time need no allocation.
    first_records: [Record; 8],
    /// The hotplug lock. Each holder of the lock counts as a running call of this activity.
    pub(crate) hotplug: Activity,
    /// The workqueues on which a module other than their owner has queued an item.
    lent_queues: List<LentQueue>,
    /// The slots of revoked weak references, which are ready for reuse.
    spare_slots: List<weak::Slot>,
    /// The workqueue of `work_on_cpu` and `schedule_on_each_cpu`, or null before their first use.
    pub(crate) call_queue: Atomic<*mut bindings::workqueue_struct>,
    /// How many tasks are waiting in those functions.
    pub(crate) work_callers: Atomic<usize>,
}

kernel::static_assert!(core::mem::offset_of!(Registry, anchor) == 0);

// SAFETY: The lists and cells are used only under `lock`. `anchor` is used only by C, under the
// lock of the wait queue that it is in. The other fields are `Sync`.
unsafe impl Sync for Registry {}

/// The key and the name of a lockdep class.
///
/// They are stored in the registry and not in statics, because lockdep forgets a class when the
/// module that holds its key or its name is unloaded.
#[pin_data]
#[repr(C)]
struct LockClass {
    #[pin]
    key: LockClassKey,
    name: [u8; 17],
}

impl LockClass {
    fn new(name: &[u8; 17]) -> impl PinInit<Self> + '_ {
        pin_init!(Self { key <- LockClassKey::new_dynamic(), name: *name })
    }

    /// Returns the name and the key.
    ///
    /// # Safety
    ///
    /// `this` must be initialised and pinned, and must outlive every use of the result.
    unsafe fn parts(this: *const Self) -> (&'static CStr, Pin<&'static LockClassKey>) {
        // SAFETY: The caller guarantees that `this` is initialised and pinned, and outlives the
        // result. Both names that `Registry::new` passes end in a NUL.
        unsafe {
            let name = CStr::from_char_ptr((*this).name.as_ptr());
            (name, Pin::new_unchecked(&(*this).key))
        }
    }
}

/// Holds the registry's lock, which any context but an NMI may take.
pub(crate) struct Locked {
    registry: &'static Registry,
    _guard: RawSpinLockIrqGuard<'static, ()>,
}

impl Locked {
    /// Adds one to a count that the registry's lock protects.
    pub(crate) fn count_up(&self, count: &Cell<usize>) {
        count.set(count.get().wrapping_add(1));
    }

    /// Subtracts one from a count that the registry's lock protects.
    pub(crate) fn count_down(&self, count: &Cell<usize>) {
        count.set(count.get().wrapping_sub(1));
    }
}

impl Registry {
    /// Returns the registry, and creates it if no module has done so since boot.
    ///
    /// Fails with `EDEADLK` if the caller may not sleep, and with `ENOMEM` if it cannot be created.
    pub(crate) fn get() -> Result<&'static Self> {
        ensure_may_sleep()?;
        // SAFETY: The variable is static. Only this function accesses it, and only atomically.
        let known = unsafe { Atomic::from_ptr(&raw mut ffi::katomic_registry) };
        let mut address = known.load(Acquire);
        if address.is_null() {
            address = Self::find_or_create()?;
            known.store(address, Release);
        }
        // SAFETY: `address` came from `find_or_create`, so it points to a published registry, which
        // is never freed.
        Ok(unsafe { &*address.cast() })
    }

    #[cold]
    fn find_or_create() -> Result<*mut c_void> {
        // SAFETY: With a null pointer the function only searches.
        let found = unsafe { ffi::katomic_find_or_publish(TAG, ptr::null_mut()) };
        if !found.is_null() {
            return Ok(found);
        }
        let new = KBox::pin_init(Self::new(), GFP_KERNEL)?;
        for record in &new.first_records {
            // SAFETY: The record is new, and is pinned in the same struct as the list. No other
            // task can reach either yet.
            unsafe { new.spare_records.push(record) };
        }
        let address = ptr::from_ref::<Self>(&new).cast_mut().cast();
        // SAFETY: The registry's first field is `anchor`, which has room for the wait queue entry.
        // If the call publishes the registry, it is leaked below, so the entry stays valid.
        let found = unsafe { ffi::katomic_find_or_publish(TAG, address) };
        if found == address {
            core::mem::forget(new);
        }
        Ok(found)
    }

    fn new() -> impl PinInit<Self> {
        // INVARIANT: The lists are private to this module, whose functions take the lock.
        pin_init!(&this in Self {
            anchor: Opaque::uninit(),
            lock_class <- LockClass::new(b"katomic_registry\0"),
            debugfs_class <- LockClass::new(b"katomic_debugfs\0\0"),
            lock <- {
                // SAFETY: `lock_class` was initialised above, and is pinned in the same struct as
                // the lock.
                let (name, key) = unsafe { LockClass::parts(&raw const (*this.as_ptr()).lock_class) };
                RawSpinLockIrq::new((), name, key)
            },
            debugfs <- {
                // SAFETY: `debugfs_class` was initialised above, and is pinned in the same struct
                // as the mutex.
                let (name, key) =
                    unsafe { LockClass::parts(&raw const (*this.as_ptr()).debugfs_class) };
                Mutex::new((), name, key)
            },
            calls <- pin_init::init_array_from_fn(|_| List::new()),
            spare_records: List::new(),
            first_records <- pin_init::init_array_from_fn(|_| Record::new()),
            hotplug: Activity::new(),
            lent_queues: List::new(),
            spare_slots: List::new(),
            call_queue: Atomic::new(ptr::null_mut()),
            work_callers: Atomic::new(0),
        })
    }

    pub(crate) fn lock(&'static self) -> Locked {
        Locked {
            registry: self,
            _guard: self.lock.lock(),
        }
    }
}
