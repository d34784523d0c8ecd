// SPDX-License-Identifier: GPL-2.0

//! Telling lockdep that a wait for a closure is a wait for the locks that the closure takes.
//!
//! A running closure holds a pretend lock, and whoever waits for it takes that lock for a moment, as
//! with C's work items. All closures with the same code share a class, so the number of classes does
//! not grow with the number of services.

#[cfg(CONFIG_LOCKDEP)]
use kernel::{bindings, types::Opaque};

/// The lockdep class of a closure. It must not be used once the closure's module has gone.
#[derive(Clone, Copy)]
pub(super) struct Class {
    /// lockdep only needs an address in the module. This is that of a function which calls the closure.
    #[cfg(CONFIG_LOCKDEP)]
    key: usize,
    /// A class must always get the same pointer as its name, whichever module's code passes it.
    #[cfg(CONFIG_LOCKDEP)]
    name: &'static [u8; 16],
}

impl Class {
    /// Returns the class of a closure. `_call` must call it, so that its code differs where the
    /// closure's does. It is never run.
    #[inline(always)]
    pub(super) fn of<F, A>(_closure: &F, _call: fn(F, &A)) -> Self {
        #[cfg(CONFIG_LOCKDEP)]
        static NAME: [u8; 16] = *b"katomic_closure\0";
        Self {
            #[cfg(CONFIG_LOCKDEP)]
            key: _call as usize,
            #[cfg(CONFIG_LOCKDEP)]
            name: &NAME,
        }
    }

    /// Runs `f`, which calls the closure.
    pub(super) fn run<R>(self, f: impl FnOnce() -> R) -> R {
        // A call never waits to begin, so it is a trylock. A recursive read lock would not wait either,
        // but it would hide from lockdep how the locks around the call are ordered.
        self.hold(true, f)
    }

    /// Notes that the caller is about to wait for the closure.
    pub(super) fn note_wait(self) {
        self.hold(false, || ());
    }

    #[cfg(CONFIG_LOCKDEP)]
    fn hold<R>(self, trylock: bool, f: impl FnOnce() -> R) -> R {
        let map = Opaque::<bindings::lockdep_map>::zeroed();
        let (map, name, key) = (map.get(), self.name.as_ptr(), self.key as *mut _);
        // SAFETY: The map stays in place until it is released below. lockdep never follows the key.
        unsafe {
            bindings::lockdep_init_map_type(map, name, key, 0, 0, 0, 0);
            bindings::lock_acquire(
                map,
                0,
                trylock.into(),
                0,
                1,
                core::ptr::null_mut(),
                self.key,
            );
        }
        let result = f();
        // SAFETY: This task acquired it above.
        unsafe { bindings::lock_release(map, self.key) };
        result
    }

    #[cfg(not(CONFIG_LOCKDEP))]
    #[inline(always)]
    fn hold<R>(self, _trylock: bool, f: impl FnOnce() -> R) -> R {
        f()
    }
}
