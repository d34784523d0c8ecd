// SPDX-License-Identifier: GPL-2.0

//! The lock that interrupts and cross-CPU calls may take.
//!
//! The `kernel` crate's `SpinLockIrq` is a `spinlock_t`, which sleeps on PREEMPT_RT, so lockdep
//! refuses it in a hardirq on every kernel. This one is a `raw_spinlock_t`, and always spins.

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
/// Any context but an NMI may take it. Its holder must not sleep, allocate or take any other kind
/// of lock, as waiting on a `CondVar` does. Guards may be dropped in any order; interrupts stay
/// disabled until the last is.
///
/// Unlike C's, it excludes its own holder on a kernel without SMP too: there as well, `try_lock` of a
/// held lock returns `None` and `lock` never returns. That takes a flag which C's lock lacks there, so
/// without SMP `from_raw` cannot view a `raw_spinlock_t` of C's.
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

    // The C helpers take a pointer to the state as one to the `raw_spinlock_t`.
    kernel::static_assert!(core::mem::offset_of!(State, lock) == 0);
}

/// Returns the flag that says whether the lock is held, on a kernel that needs one.
///
/// The holder has interrupts disabled on the only CPU, so whoever finds the flag set is that holder.
///
/// # Safety
///
/// `lock` must be valid for `'a`, and have an initialised flag if it has one.
#[inline(always)]
unsafe fn held_flag<'a>(_lock: *mut State) -> Option<&'a AtomicFlag> {
    #[cfg(CONFIG_SMP)]
    return None;
    #[cfg(not(CONFIG_SMP))]
    // SAFETY: The caller vouches for the flag, and every access to it is atomic.
    return Some(unsafe { &(*_lock).held });
}

// SAFETY: The `raw_spinlock_t`, or without SMP the flag, admits one holder at a time. `relock` locks
// as `lock` does.
unsafe impl Backend for RawSpinLockIrqBackend {
    type State = State;
    type GuardState = ();

    #[inline]
    unsafe fn init(
        lock: *mut Self::State,
        name: *const c_char,
        key: *mut bindings::lock_class_key,
    ) {
        // SAFETY: The state is valid for writes and starts with a `raw_spinlock_t`. The name and the
        // key outlive it.
        unsafe {
            #[cfg(not(CONFIG_SMP))]
            (&raw mut (*lock).held).write(AtomicFlag::new(false));
            ffi::katomic_raw_spin_init(lock.cast(), name, key);
        }
    }

    #[inline]
    unsafe fn lock(lock: *mut Self::State) {
        // SAFETY: The lock has been initialised.
        unsafe { ffi::katomic_raw_spin_lock(lock.cast()) };
        // SAFETY: The lock has been initialised, and outlives this call.
        if let Some(held) = unsafe { held_flag(lock) } {
            // Taking a lock twice is a deadlock, as it is with SMP.
            while held.xchg(true, Acquire) {
                cpu_relax();
            }
        }
    }

    #[inline]
    unsafe fn try_lock(lock: *mut Self::State) -> Option<()> {
        // SAFETY: The lock has been initialised, and outlives this call.
        let held = unsafe { held_flag(lock) };
        // The flag comes first, because a debug kernel without SMP reports a trylock that fails.
        if held.is_some_and(|held| held.load(Relaxed)) {
            return None;
        }
        // SAFETY: The lock has been initialised.
        unsafe { ffi::katomic_raw_spin_trylock(lock.cast()) }.then(|| {
            if let Some(held) = held {
                held.store(true, Relaxed);
            }
        })
    }

    #[inline]
    unsafe fn unlock(lock: *mut Self::State, (): &()) {
        // SAFETY: The lock has been initialised, and stays valid while the caller holds it.
        if let Some(held) = unsafe { held_flag(lock) } {
            held.store(false, Release);
        }
        // SAFETY: The caller holds the lock.
        unsafe { ffi::katomic_raw_spin_unlock(lock.cast()) }
    }

    #[inline]
    unsafe fn assert_is_held(lock: *mut Self::State) {
        if cfg!(CONFIG_LOCKDEP) {
            // SAFETY: The lock has been initialised.
            unsafe { ffi::katomic_raw_spin_assert_held(lock.cast()) }
        }
    }
}

/// Returns the initialiser of a [`RawSpinLockIrq`](crate::spinlock::RawSpinLockIrq).
///
/// Each use of the macro is a lockdep class, named by its place or by the second argument.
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
