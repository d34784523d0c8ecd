// SPDX-License-Identifier: GPL-2.0

//! A raw spinlock, which hardirq handlers and cross-CPU calls may take.
//!
//! The `kernel` crate's `SpinLockIrq` is a `spinlock_t`, which sleeps on PREEMPT_RT. Lockdep
//! therefore reports taking it in a hardirq even on other kernels. [`RawSpinLockIrq`] is a
//! `raw_spinlock_t`, which always spins.

use crate::{
    ffi,
    sync::atomic::{Acquire, AtomicFlag, Relaxed, Release},
};
use kernel::{
    bindings,
    prelude::*,
    processor::cpu_relax,
    sync::lock::{Backend, Guard, Lock},
};

/// A raw spinlock that disables interrupts. C: `raw_spin_lock_irqsave()`.
///
/// Any context but an NMI may take it. Its holder must not sleep, allocate or take a lock that is
/// not a raw spinlock, which also rules out waiting on a `CondVar`. Guards may be dropped in any
/// order: interrupts stay disabled until the last one is dropped.
///
/// Unlike C's lock, it cannot be taken recursively even on a kernel without SMP: if the lock is
/// held, `try_lock` returns `None` and `lock` never returns. Without SMP this needs a flag in
/// addition to the `raw_spinlock_t`, so on such a kernel `from_raw` cannot be used on a lock that C
/// has defined.
///
/// # Examples
///
/// ```
/// use katomic::{new_raw_spinlock_irq, smp};
///
/// let total = KBox::pin_init(new_raw_spinlock_irq!(0usize), GFP_KERNEL)?;
/// smp::on_each_cpu(|_| *total.lock() += 1)?;
/// assert_eq!(*total.lock(), smp::online_cpus().count());
/// ```
#[doc(alias("raw_spinlock_t", "raw_spin_lock_irqsave", "raw_spin_lock_irq"))]
pub type RawSpinLockIrq<T> = Lock<T, RawSpinLockIrqBackend>;

/// Holds a [`RawSpinLockIrq`] until it is dropped.
pub type RawSpinLockIrqGuard<'a, T> = Guard<'a, T, RawSpinLockIrqBackend>;

/// The back end of [`RawSpinLockIrq`].
pub struct RawSpinLockIrqBackend;

#[cfg(CONFIG_SMP)]
type State = bindings::raw_spinlock_t;
#[cfg(not(CONFIG_SMP))]
use without_smp::State;

#[cfg(not(CONFIG_SMP))]
mod without_smp {
    use super::{bindings, AtomicFlag};

    /// Without SMP the kernel's lock only disables preemption, and taking it always succeeds.
    #[repr(C)]
    pub struct State {
        lock: bindings::raw_spinlock_t,
        pub(super) held: AtomicFlag,
    }

    // The C helpers treat a pointer to the `State` as a pointer to its `raw_spinlock_t`.
    kernel::static_assert!(core::mem::offset_of!(State, lock) == 0);
}

/// Returns the flag that says whether the lock is held, or `None` on an SMP kernel, which has none.
///
/// The holder has interrupts disabled on the only CPU, so only the holder itself can find the flag
/// set.
///
/// # Safety
///
/// `_lock` must be valid for `'a`. On a kernel without SMP its flag must have been initialised.
#[inline(always)]
unsafe fn held_flag<'a>(_lock: *mut State) -> Option<&'a AtomicFlag> {
    #[cfg(CONFIG_SMP)]
    return None;
    #[cfg(not(CONFIG_SMP))]
    // SAFETY: The caller guarantees that the flag is initialised and lives for `'a`, and every
    // access to it after `init` is atomic.
    return Some(unsafe { &(*_lock).held });
}

// SAFETY: Only one context can hold the lock at a time: with SMP the `raw_spinlock_t` ensures that,
// and without SMP the `held` flag does. `relock` is the default one, which calls `lock`.
unsafe impl Backend for RawSpinLockIrqBackend {
    type State = State;
    type GuardState = ();

    #[inline]
    unsafe fn init(
        lock: *mut Self::State,
        name: *const c_char,
        key: *mut bindings::lock_class_key,
    ) {
        // SAFETY: The caller guarantees that `lock` is valid for writes, and that `name` and `key`
        // outlive the lock. A `State` starts with a `raw_spinlock_t`.
        unsafe {
            #[cfg(not(CONFIG_SMP))]
            (&raw mut (*lock).held).write(AtomicFlag::new(false));
            ffi::katomic_raw_spin_init(lock.cast(), name, key);
        }
    }

    #[inline]
    unsafe fn lock(lock: *mut Self::State) {
        // SAFETY: The caller guarantees that `init` has initialised the `State`, which starts with
        // a `raw_spinlock_t`.
        unsafe { ffi::katomic_raw_spin_lock(lock.cast()) };
        // SAFETY: The caller guarantees that `init` has initialised the lock, which includes the
        // flag. The lock outlives this call, and the reference is used only here.
        if let Some(held) = unsafe { held_flag(lock) } {
            // Taking the lock recursively spins for ever, as it does with SMP.
            while held.xchg(true, Acquire) {
                cpu_relax();
            }
        }
    }

    #[inline]
    unsafe fn try_lock(lock: *mut Self::State) -> Option<()> {
        // SAFETY: The caller guarantees that `init` has initialised the lock, which includes the
        // flag. The lock outlives this call, and the reference is used only here.
        let held = unsafe { held_flag(lock) };
        // Test the flag before the C lock, because without SMP `CONFIG_DEBUG_SPINLOCK` reports a
        // failed trylock as a bug.
        if held.is_some_and(|held| held.load(Relaxed)) {
            return None;
        }
        // SAFETY: The caller guarantees that `init` has initialised the `State`, which starts with
        // a `raw_spinlock_t`.
        unsafe { ffi::katomic_raw_spin_trylock(lock.cast()) }.then(|| {
            if let Some(held) = held {
                held.store(true, Relaxed);
            }
        })
    }

    #[inline]
    unsafe fn unlock(lock: *mut Self::State, (): &()) {
        // SAFETY: The caller holds the lock, so it is initialised and stays valid until the unlock
        // below, after the last use of the flag.
        if let Some(held) = unsafe { held_flag(lock) } {
            held.store(false, Release);
        }
        // SAFETY: The caller holds the lock, so `lock` or `try_lock` has taken the `raw_spinlock_t`
        // and made the interrupt disable that this call undoes.
        unsafe { ffi::katomic_raw_spin_unlock(lock.cast()) }
    }

    #[inline]
    unsafe fn assert_is_held(lock: *mut Self::State) {
        if cfg!(CONFIG_LOCKDEP) {
            // SAFETY: The caller guarantees that `init` has initialised the `State`, which starts
            // with a `raw_spinlock_t`.
            unsafe { ffi::katomic_raw_spin_assert_held(lock.cast()) }
        }
    }
}

/// Returns the initialiser of a [`RawSpinLockIrq`](crate::spinlock::RawSpinLockIrq).
///
/// Each use of the macro creates a lockdep class. The class is named by the second argument, or by
/// the file and line if there is none.
#[macro_export]
macro_rules! new_raw_spinlock_irq {
    ($value:expr $(, $name:literal)? $(,)?) => {
        $crate::spinlock::RawSpinLockIrq::new(
            $value,
            $crate::__private::optional_name!($($name)?),
            $crate::__private::static_lock_class!(),
        )
    };
}
