// SPDX-License-Identifier: GPL-2.0

//! What all the modules that use katomic have in common.
//!
//! Each module has its own copy of the library, but modules call each other. A task can take the
//! hotplug lock in one module and again in another, and a closure of one can wait for a closure of
//! another. So there is one record of who runs what, and who waits for whom, for the whole machine.
//!
//! The first module that needs the registry allocates it, and it stays until the machine stops,
//! because a guard or a handle can outlive the module that made it. It points to no module's code or data.

mod any_context_box;
pub(crate) mod list;
mod waits;
mod weak;

pub(crate) use any_context_box::AnyContextBox;
pub(crate) use waits::{migration_is_disabled, Activity, Call, Hold};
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
use list::{impl_item, List, Node};

/// Names the layout and meaning of the registry and of everything that it points to. Change it when
/// either changes: modules with different tags then have different registries.
const TAG: c_int = 0x6b61_0001;

/// The number of lists over which the running calls are spread, by their task.
const BUCKETS: usize = 64;

/// # Invariants
///
/// Every `Cell`, list and node that is reached from here is used only under `lock`.
#[pin_data]
#[repr(C)]
pub(crate) struct Registry {
    /// What `ffi/registry.c` finds the registry by.
    #[pin]
    anchor: Opaque<bindings::wait_bit_queue_entry>,
    #[pin]
    lock_class: LockClass,
    #[pin]
    debugfs_class: LockClass,
    #[pin]
    lock: RawSpinLockIrq<()>,
    /// Protects every tree of debugfs directories, because one tree can have several modules' files.
    #[pin]
    pub(crate) debugfs: Mutex<()>,
    calls: [List<Call>; BUCKETS],
    /// Each holder of the hotplug lock counts as a running call of this.
    pub(crate) hotplug: Activity,
    /// The workqueues on which a module other than their owner has queued an item.
    lent_queues: List<LentQueue>,
    spare_slots: List<weak::Slot>,
    /// The workqueue of `work_on_cpu` and `schedule_on_each_cpu`, or null before their first use.
    pub(crate) call_queue: Atomic<*mut bindings::workqueue_struct>,
    /// How many tasks are waiting in those functions.
    pub(crate) work_callers: Atomic<usize>,
}

// SAFETY: The parts that are not `Sync` are used only under `lock`, or by C under its own lock.
unsafe impl Sync for Registry {}

/// A lockdep class. lockdep forgets a class when the module that holds its key or its name goes.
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

    /// # Safety
    ///
    /// `this` must be initialised and pinned, and must outlive every use of the result.
    unsafe fn parts(this: *const Self) -> (&'static CStr, Pin<&'static LockClassKey>) {
        // SAFETY: The caller vouches for `this`, and both names that are used end in a NUL.
        unsafe {
            let name = CStr::from_char_ptr((*this).name.as_ptr());
            (name, Pin::new_unchecked(&(*this).key))
        }
    }
}

/// A workqueue's place in the registry.
#[repr(C)]
pub(crate) struct LentQueue {
    pub(crate) node: Node<Self>,
    pub(crate) raw: *mut bindings::workqueue_struct,
    /// How many unloading modules are flushing it. It stays in the list meanwhile.
    pub(crate) flushers: Cell<usize>,
}

impl_item!(LentQueue);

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

    pub(crate) fn lent_queues(&self) -> &List<LentQueue> {
        &self.registry.lent_queues
    }
}

impl Registry {
    /// Returns the registry. Fails with `EDEADLK` where the caller may not sleep, or with `ENOMEM`
    /// if this is its first use since boot.
    pub(crate) fn get() -> Result<&'static Self> {
        ensure_may_sleep()?;
        // SAFETY: The variable is static, and is accessed only here.
        let known = unsafe { Atomic::from_ptr(&raw mut ffi::katomic_registry) };
        let mut address = known.load(Acquire);
        if address.is_null() {
            address = Self::find_or_create()?;
            known.store(address, Release);
        }
        // SAFETY: It is the address of a registry that has been published, and so is never freed.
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
        let address = ptr::from_ref::<Self>(&new).cast_mut().cast();
        // SAFETY: The registry starts with room for the entry. If it is published it is kept below.
        let found = unsafe { ffi::katomic_find_or_publish(TAG, address) };
        if found == address {
            core::mem::forget(new);
        }
        Ok(found)
    }

    fn new() -> impl PinInit<Self> {
        pin_init!(&this in Self {
            anchor: Opaque::uninit(),
            lock_class <- LockClass::new(b"katomic_registry\0"),
            debugfs_class <- LockClass::new(b"katomic_debugfs\0\0"),
            lock <- {
                // SAFETY: The class was initialised above, and lives as long as the lock.
                let (name, key) = unsafe { LockClass::parts(&raw const (*this.as_ptr()).lock_class) };
                RawSpinLockIrq::new((), name, key)
            },
            debugfs <- {
                // SAFETY: The class was initialised above, and lives as long as the lock.
                let (name, key) =
                    unsafe { LockClass::parts(&raw const (*this.as_ptr()).debugfs_class) };
                Mutex::new((), name, key)
            },
            calls <- pin_init::init_array_from_fn(|_| List::new()),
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
