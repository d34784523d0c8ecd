// SPDX-License-Identifier: GPL-2.0

//! Telling lockdep that a wait for a closure is a wait for the locks that the closure takes.
//!
//! A running closure holds a pretend lock, and whoever waits for it takes that lock for a moment, as
//! with C's work items. Closures that shared a class would be blamed for each other's locks, but lockdep
//! has only a few thousand. So a module's closures get one each up to a limit, and the rest go untracked.

#[cfg(not(CONFIG_LOCKDEP))]
pub(super) use without_lockdep::Class;

#[cfg(CONFIG_LOCKDEP)]
pub(super) use with_lockdep::Class;

impl Class {
    /// Runs `f`, which calls the closure.
    pub(super) fn run<R>(&self, f: impl FnOnce() -> R) -> R {
        // A call never waits to begin, so it is a trylock. A recursive read lock would not wait either,
        // but it would hide from lockdep how the locks around the call are ordered.
        self.hold(true, f)
    }

    /// Notes that the caller is about to wait for the closure.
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

    /// What is static in the module that made a class. Another module's code may be what uses the class.
    struct Statics {
        name: [u8; 16],
        classes: Atomic<usize>,
    }

    static STATICS: Statics = Statics {
        name: *b"katomic_closure\0",
        classes: Atomic::new(0),
    };

    enum Key {
        Untracked,
        /// The address of the statics, which is all that lockdep needs of a static key.
        Shared,
        Own(Pin<KBox<LockClassKey>>),
    }

    /// The lockdep class of a closure. Dropping it sleeps.
    pub(in crate::service) struct Class(Key, &'static Statics);

    impl Class {
        /// The class of all closures that run under the hotplug lock. Whatever is held when that lock is
        /// taken comes before the locks of each of them, so they lose nothing by sharing one.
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
            // SAFETY: The key is static or registered, and the map stays in place until it is released.
            unsafe {
                bindings::lockdep_init_map_type(map, name, key.cast_mut().cast(), 0, 0, 0, 0);
                bindings::lock_acquire(map, 0, trylock.into(), 0, 1, ptr::null_mut(), 0);
            }
            let result = f();
            // SAFETY: This task acquired it above.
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
