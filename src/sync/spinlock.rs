// SPDX-License-Identifier: GPL-2.0

//! The lock that interrupts and cross-CPU calls may take.
//!
//! The `kernel` crate's `SpinLockIrq` is a `spinlock_t`, which sleeps on PREEMPT_RT, so lockdep
//! refuses it in a hardirq on every kernel. This one is a `raw_spinlock_t`, and always spins.

use crate::ffi;
use kernel::{
    bindings,
    prelude::*,
    sync::lock::{Backend, Guard, Lock},
};

/// A raw spinlock that disables interrupts. C: `raw_spin_lock_irqsave()`.
///
/// Any context but an NMI may take it. Its holder must not sleep, allocate or take any other kind
/// of lock, as waiting on a `CondVar` does. Guards may be dropped in any order; interrupts stay disabled until the last is.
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

// SAFETY: A `raw_spinlock_t` has one holder at a time, and `relock` locks as `lock` does.
unsafe impl Backend for RawSpinLockIrqBackend {
    type State = bindings::raw_spinlock_t;
    type GuardState = ();

    #[inline]
    unsafe fn init(
        lock: *mut Self::State,
        name: *const c_char,
        key: *mut bindings::lock_class_key,
    ) {
        // SAFETY: The lock is valid for writes, and the name and the key outlive it.
        unsafe { ffi::katomic_raw_spin_init(lock.cast(), name, key) }
    }

    #[inline]
    unsafe fn lock(lock: *mut Self::State) {
        // SAFETY: The lock has been initialised.
        unsafe { ffi::katomic_raw_spin_lock(lock.cast()) }
    }

    #[inline]
    unsafe fn try_lock(lock: *mut Self::State) -> Option<()> {
        // SAFETY: The lock has been initialised.
        unsafe { ffi::katomic_raw_spin_trylock(lock.cast()) }.then_some(())
    }

    #[inline]
    unsafe fn unlock(lock: *mut Self::State, (): &()) {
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
