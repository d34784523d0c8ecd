// SPDX-License-Identifier: GPL-2.0

//! lockdep annotations for closures: waiting for a closure depends on every lock that the closure
//! takes.
//!
//! As with C's work items, a running closure holds a pseudo-lock, and a task that waits for the
//! closure acquires and releases that pseudo-lock first.
//!
//! If closures shared a lock class, lockdep would blame each for the others' locks. But it has only
//! a few thousand classes. So up to 64 of a module's closures at a time get a class each, and
//! lockdep does not track the rest.

#[cfg(not(CONFIG_LOCKDEP))]
pub(super) use without_lockdep::Class;

#[cfg(CONFIG_LOCKDEP)]
pub(super) use with_lockdep::Class;

impl Class {
    /// Runs `f`, which calls the closure, with the pseudo-lock held.
    pub(super) fn run<R>(&self, f: impl FnOnce() -> R) -> R {
        // A call never waits before it begins, so it acquires the pseudo-lock as a trylock. A
        // recursive read lock would not wait either, but it would hide from lockdep how the locks
        // around the call are ordered.
        self.hold(true, f)
    }

    /// Tells lockdep that the caller is about to wait for the closure.
    pub(super) fn note_wait(&self) {
        self.hold(false, || ());
    }
}

#[cfg(not(CONFIG_LOCKDEP))]
mod without_lockdep {
    pub(in crate::service) struct Class;

    impl Class {
        pub(in crate::service) const UNDER_HOTPLUG_LOCK: Self = Self;

        pub(in crate::service) fn new() -> Self {
            Self
        }

        #[inline(always)]
        pub(super) fn hold<R>(&self, _trylock: bool, f: impl FnOnce() -> R) -> R {
            f()
        }
    }
}

#[cfg(CONFIG_LOCKDEP)]
mod with_lockdep {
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
    pub(in crate::service) struct Class(Key, &'static Statics);

    impl Class {
        /// The class of the closures that `work_on_cpu` and its like run under the hotplug lock.
        ///
        /// They lose nothing by sharing a class, because a lock that is held when the hotplug lock
        /// is taken is ordered before the locks of all of them anyway.
        pub(in crate::service) const UNDER_HOTPLUG_LOCK: Self = Self(Key::Shared, &STATICS);

        pub(in crate::service) fn new() -> Self {
            let room = STATICS.classes.fetch_inc(Relaxed) < LIMIT;
            match room.then(|| KBox::pin_init(LockClassKey::new_dynamic(), GFP_KERNEL)) {
                Some(Ok(key)) => Self(Key::Own(key), &STATICS),
                _ => {
                    STATICS.classes.dec(Relaxed);
                    Self(Key::Untracked, &STATICS)
                }
            }
        }

        pub(super) fn hold<R>(&self, trylock: bool, f: impl FnOnce() -> R) -> R {
            const { assert!(size_of::<LockClassKey>() == size_of::<bindings::lock_class_key>()) };
            let key: *const c_void = match &self.0 {
                Key::Untracked => return f(),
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
                bindings::lock_acquire(map, 0, trylock.into(), 0, 1, ptr::null_mut(), 0);
            }
            let result = f();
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
