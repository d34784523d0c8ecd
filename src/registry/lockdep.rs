// SPDX-License-Identifier: GPL-2.0

//! lockdep annotations for closures: waiting for a closure depends on every lock that the closure
//! takes.
//!
//! As with C's work items, a running closure holds a pseudo-lock, and a task that waits for the
//! closure acquires and releases that pseudo-lock first.
//!
//! A task that holds the hotplug lock may wait for a closure that takes that lock too, because the
//! registry then makes one of the two fail with `EDEADLK`. lockdep must not report that, but it must
//! report a closure that waits for a mutex whose holder waits for the hotplug lock. So such a task
//! uses a second pseudo-lock, which the closure lets go of while it takes or holds the hotplug lock.
//!
//! If closures shared a lock class, lockdep would blame each for the others' locks. But it has only
//! a few thousand classes. So up to 64 of a module's closures at a time get classes of their own,
//! and lockdep does not track the rest.

use kernel::ffi::c_void;

#[cfg(not(CONFIG_LOCKDEP))]
pub(crate) use without_lockdep::Class;

#[cfg(CONFIG_LOCKDEP)]
pub(crate) use with_lockdep::Class;

/// Who waits for a closure. Each has a pseudo-lock, whose subclass is this number.
#[derive(Clone, Copy)]
pub(crate) enum Waiter {
    /// A task that is in no closure, and does not hold the hotplug lock.
    Outsider = 0,
    HotplugHolder = 1,
}

/// The address of a pseudo-lock's `lockdep_map`, or null if lockdep does not track the closure.
pub(super) type Map = *mut c_void;

impl Class {
    /// Runs `f`, which calls a closure that only a [`Waiter::Outsider`] waits for.
    pub(crate) fn run<R>(&self, f: impl FnOnce() -> R) -> R {
        // A call never waits before it begins, so it acquires the pseudo-lock as a trylock. A
        // recursive read lock would not wait either, but it would hide from lockdep how the locks
        // around the call are ordered.
        self.hold(Waiter::Outsider, true, |_| f())
    }

    /// Runs `f`, which calls a closure that any task may wait for. `f` gets the second pseudo-lock.
    pub(super) fn run_for_all<R>(&self, f: impl FnOnce(Map) -> R) -> R {
        self.run(|| self.hold(Waiter::HotplugHolder, true, f))
    }

    /// Tells lockdep that the caller is about to wait for the closure.
    pub(crate) fn note_wait(&self, waiter: Waiter) {
        self.hold(waiter, false, |_| ());
    }
}

/// Lets go of a closure's second pseudo-lock, or takes it again if `held` is true.
///
/// # Safety
///
/// `map` must be null, or come from a `run_for_all` that the current task is still in.
#[cfg(all(CONFIG_LOCKDEP, CONFIG_HOTPLUG_CPU))]
pub(super) unsafe fn set_held(map: Map, held: bool) {
    use kernel::bindings::{lock_acquire, lock_release};

    let (subclass, no_outer_lock) = (Waiter::HotplugHolder as u32, core::ptr::null_mut());
    // SAFETY: The map is initialised, and stays in the frame of `hold` until that returns.
    unsafe {
        match (map.is_null(), held) {
            (true, _) => (),
            (false, true) => lock_acquire(map.cast(), subclass, 1, 0, 1, no_outer_lock, 0),
            (false, false) => lock_release(map.cast(), 0),
        }
    }
}

#[cfg(not(CONFIG_LOCKDEP))]
mod without_lockdep {
    use super::{Map, Waiter};

    pub(crate) struct Class;

    impl Class {
        pub(crate) const UNDER_HOTPLUG_LOCK: Self = Self;

        pub(crate) fn new() -> Self {
            Self
        }

        #[inline(always)]
        pub(super) fn hold<R>(&self, _: Waiter, _trylock: bool, f: impl FnOnce(Map) -> R) -> R {
            f(core::ptr::null_mut())
        }
    }
}

#[cfg(CONFIG_LOCKDEP)]
mod with_lockdep {
    use super::{Map, Waiter};
    use crate::sync::atomic::{Atomic, Relaxed};
    use core::ptr;
    use kernel::{bindings, prelude::*, sync::LockClassKey, types::Opaque};

    /// How many classes of their own a module's closures can have at once.
    const LIMIT: usize = 64;

    /// The statics of the module that created a class. A `Class` points to them, because the code
    /// that uses it may be another module's copy of this library.
    struct Statics {
        name: [u8; 16],
        /// How many classes with a key of their own exist.
        classes: Atomic<usize>,
    }

    static STATICS: Statics = Statics {
        name: *b"katomic_closure\0",
        classes: Atomic::new(0),
    };

    enum Key {
        Untracked,
        /// The key is the address of the `Statics`. lockdep never dereferences a static key.
        Shared,
        Own(Pin<KBox<LockClassKey>>),
    }

    /// The lockdep class of a closure. Dropping it sleeps.
    pub(crate) struct Class(Key, &'static Statics);

    impl Class {
        /// The class of the closures that `work_on_cpu` and its like run under the hotplug lock.
        ///
        /// They lose nothing by sharing a class, because a lock that is held when the hotplug lock
        /// is taken is ordered before the locks of all of them anyway.
        pub(crate) const UNDER_HOTPLUG_LOCK: Self = Self(Key::Shared, &STATICS);

        pub(crate) fn new() -> Self {
            let room = STATICS.classes.fetch_inc(Relaxed) < LIMIT;
            match room.then(|| KBox::pin_init(LockClassKey::new_dynamic(), GFP_KERNEL)) {
                Some(Ok(key)) => Self(Key::Own(key), &STATICS),
                _ => {
                    STATICS.classes.dec(Relaxed);
                    Self(Key::Untracked, &STATICS)
                }
            }
        }

        pub(super) fn hold<R>(&self, waiter: Waiter, trylock: bool, f: impl FnOnce(Map) -> R) -> R {
            const { assert!(size_of::<LockClassKey>() == size_of::<bindings::lock_class_key>()) };
            let key: *const c_void = match &self.0 {
                Key::Untracked => return f(ptr::null_mut()),
                Key::Shared => ptr::from_ref(self.1).cast(),
                Key::Own(key) => ptr::from_ref::<LockClassKey>(key).cast(),
            };
            let map = Opaque::<bindings::lockdep_map>::zeroed();
            let (map, name) = (map.get(), self.1.name.as_ptr());
            let wait = bindings::lockdep_wait_type_LD_WAIT_INV as u8;
            let kind = bindings::lockdep_lock_type_LD_LOCK_NORMAL as u8;
            // SAFETY: The key is either a static address or a registered `LockClassKey` that `self`
            // owns. The name is a static C string. The map stays in this frame until it is released
            // below.
            unsafe {
                bindings::lockdep_init_map_type(
                    map,
                    name,
                    key.cast_mut().cast(),
                    0,
                    wait,
                    wait,
                    kind,
                );
                bindings::lock_acquire(
                    map,
                    waiter as u32,
                    trylock.into(),
                    0,
                    1,
                    ptr::null_mut(),
                    0,
                );
            }
            let result = f(map.cast());
            // SAFETY: This task acquired `map` above, and has not released it.
            unsafe { bindings::lock_release(map, 0) };
            result
        }
    }

    impl Drop for Class {
        fn drop(&mut self) {
            if let Key::Own(_) = self.0 {
                self.1.classes.dec(Relaxed);
            }
        }
    }
}
