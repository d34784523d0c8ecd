// SPDX-License-Identifier: GPL-2.0

//! Waiting for a bit, by spinning or by sleeping.

use super::{
    index::{BitStorage, RawBitmap},
    Bitmap, BitmapView, BitmapViewMut, DynBitmap, Found,
};
use crate::{
    arch::{self, Arch, Barriers, NoPreempt},
    ffi,
    sync::wait::{Key, Sleep},
};
use kernel::{bindings, error::to_result, prelude::*};

/// Implements `Key` with the address of the first word, so that a bitmap and all its views have the
/// same key.
macro_rules! impl_key {
    ($([$($generics:tt)*] $ty:ty),*) => {$(
        impl<$($generics)*> Key for $ty {
            #[inline(always)]
            fn address(&self) -> *const c_void {
                self.base().cast_const().cast()
            }
        }
    )*};
}
impl_key!([const BITS: usize, const WORDS: usize] Bitmap<BITS, WORDS>);
impl_key!([] BitmapView<'_>, [] BitmapViewMut<'_>, [] DynBitmap);

/// Holds a bit spinlock, with preemption disabled, until it is dropped. Do not sleep while you hold
/// one.
///
/// The guard is [`Pinned`](crate::guard::Pinned), so it can be passed to `get_with`. It does not
/// provide an `OnCpu`.
///
/// # Invariants
///
/// This guard set the bit when it was created, and clears it only when it is dropped.
#[must_use = "the bit is released when the guard is dropped"]
pub struct BitSpinGuard<'a, B: BitStorage> {
    bit: Found<'a, B>,
    _preempt: NoPreempt,
}

impl<'a, B: BitStorage> BitSpinGuard<'a, B> {
    #[inline(always)]
    pub(super) fn try_new(bit: Found<'a, B>) -> Option<Self> {
        let _preempt = NoPreempt::new();
        // INVARIANT: The guard is made only if this call has set the bit.
        (!bit.test_and_set_bit_lock()).then(|| Self { bit, _preempt })
    }

    #[inline(always)]
    pub(super) fn new(bit: Found<'a, B>) -> Self {
        loop {
            if let Some(guard) = Self::try_new(bit) {
                return guard;
            }
            arch::cold();
            // Spin with loads only, so as not to take the cache line away from the holder.
            while bit.test_bit() {
                Arch::relax();
            }
        }
    }
}

impl<B: BitStorage> Drop for BitSpinGuard<'_, B> {
    #[inline(always)]
    fn drop(&mut self) {
        self.bit.clear_bit_unlock();
    }
}

/// Wakes the tasks that wait for bit `nr`. The caller must have executed a full barrier since it
/// cleared the bit.
#[inline(always)]
pub(super) fn wake(bitmap: &impl BitStorage, nr: usize) {
    // C takes the bit number as an `int`, so no task can be waiting for a larger one.
    if let Ok(nr) = c_int::try_from(nr) {
        // SAFETY: `wake_up_bit()` reads the bit only if a task waits for the same address and bit
        // number, and that task's bitmap has the bit and stays valid while it waits.
        unsafe { bindings::wake_up_bit(bitmap.base().cast(), nr) };
    }
}

/// Sleeps until the bit is clear. If `lock` is true, it also sets the bit, and sleeps again if
/// another context sets it first.
#[inline(always)]
pub(super) fn wait<B: BitStorage>(
    bitmap: &B,
    nr: impl super::BitIndex<B>,
    lock: bool,
    sleep: Sleep,
) -> Result {
    let mut checked = None;
    nr.check(bitmap, |nr| checked = c_int::try_from(nr).ok());
    let nr = checked.ok_or(ERANGE)?;
    let (state, io, timeout) = sleep.check()?;
    let view = bitmap.as_view();
    let busy = match lock {
        true => view.test_and_set_bit(nr as usize),
        false => view.test_bit_acquire(nr as usize),
    };
    if busy == Ok(false) {
        return Ok(());
    }
    // SAFETY: `check` has found `nr` in range, `bitmap` stays borrowed during the call, and C
    // accesses the bit only atomically. `sleep.check()` has found that the task may sleep.
    to_result(unsafe { ffi::katomic_wait_bit(bitmap.base().cast(), nr, lock, state, io, timeout) })
}

macro_rules! blocking_methods {
    () => {
        /// Takes the bit as a spinlock, and returns a guard that unlocks it when dropped.
        /// Preemption is disabled while the lock is held.
        ///
        /// Use it for short critical sections where there is no room for a `spinlock_t`. It is not
        /// fair, and lockdep does not see it. Dropping the guard does not wake a task that sleeps
        /// in [`wait_on_bit`](Self::wait_on_bit).
        ///
        /// Ordering: acquire, and release when the guard is dropped.
        ///
        /// C: `bit_spin_lock()`.
        #[doc(alias("bit_spin_unlock"))]
        #[inline(always)]
        pub fn bit_spin_lock<I: BitIndex<Self>>(
            &self,
            nr: I,
        ) -> I::Checked<BitSpinGuard<'_, Self>> {
            nr.check(self, |nr| {
                // SAFETY: `check` calls this closure only with a number below `self.bits()`.
                BitSpinGuard::new(unsafe { Found::new(self, nr) })
            })
        }

        /// Like [`bit_spin_lock`](Self::bit_spin_lock), but returns `None` instead of spinning if
        /// the bit is already set.
        ///
        /// C: `bit_spin_trylock()`.
        #[inline(always)]
        pub fn bit_spin_trylock<I: BitIndex<Self>>(
            &self,
            nr: I,
        ) -> I::Checked<Option<BitSpinGuard<'_, Self>>> {
            nr.check(self, |nr| {
                // SAFETY: `check` calls this closure only with a number below `self.bits()`.
                BitSpinGuard::try_new(unsafe { Found::new(self, nr) })
            })
        }

        /// Sleeps interruptibly until the bit is clear.
        ///
        /// Clearing the bit does not by itself wake the task. Use `clear_and_wake_up_bit`, or call
        /// `wake_up_bit` afterwards.
        ///
        /// Ordering: acquire.
        ///
        /// Fails with `ERANGE` if the bit number is out of range, with `EINTR` after a signal, and
        /// with `EDEADLK` in a context that may not sleep, like [any wait](crate::wait#errors).
        ///
        /// C: `wait_on_bit()`.
        #[inline(always)]
        pub fn wait_on_bit(&self, nr: impl BitIndex<Self>) -> kernel::error::Result {
            self.wait_on_bit_state(nr, Sleep::INTERRUPTIBLE)
        }

        /// Like [`wait_on_bit`](Self::wait_on_bit), but `sleep` gives the task state, the timeout
        /// and the I/O accounting.
        #[doc(alias("wait_on_bit_io", "wait_on_bit_timeout"))]
        #[inline(always)]
        pub fn wait_on_bit_state(
            &self,
            nr: impl BitIndex<Self>,
            sleep: Sleep,
        ) -> kernel::error::Result {
            blocking::wait(self, nr, false, sleep)
        }

        /// An older name of `wait_on_bit_state`, which released programs use.
        #[doc(hidden)]
        #[inline(always)]
        pub fn wait_on_bit_with(
            &self,
            nr: impl BitIndex<Self>,
            sleep: Sleep,
        ) -> kernel::error::Result {
            self.wait_on_bit_state(nr, sleep)
        }

        /// Takes the bit as a sleeping lock: sleeps interruptibly until the bit is clear, and sets
        /// it. Release it with [`clear_and_wake_up_bit`](Self::clear_and_wake_up_bit).
        ///
        /// Ordering: full.
        ///
        /// It fails for the same reasons as [`wait_on_bit`](Self::wait_on_bit). After an error the
        /// caller does not hold the lock.
        ///
        /// C: `wait_on_bit_lock()`.
        #[inline(always)]
        pub fn wait_on_bit_lock(&self, nr: impl BitIndex<Self>) -> kernel::error::Result {
            self.wait_on_bit_lock_state(nr, Sleep::INTERRUPTIBLE)
        }

        /// Like [`wait_on_bit_lock`](Self::wait_on_bit_lock), but `sleep` gives the task state, the
        /// timeout and the I/O accounting.
        #[doc(alias("wait_on_bit_lock_io"))]
        #[inline(always)]
        pub fn wait_on_bit_lock_state(
            &self,
            nr: impl BitIndex<Self>,
            sleep: Sleep,
        ) -> kernel::error::Result {
            blocking::wait(self, nr, true, sleep)
        }

        /// An older name of `wait_on_bit_lock_state`, which released programs use.
        #[doc(hidden)]
        #[inline(always)]
        pub fn wait_on_bit_lock_with(
            &self,
            nr: impl BitIndex<Self>,
            sleep: Sleep,
        ) -> kernel::error::Result {
            self.wait_on_bit_lock_state(nr, sleep)
        }

        /// [Wakes](crate::wait#waking) the tasks that wait for the bit, if it is clear. Unlike C's
        /// function, it includes the barrier that is needed between clearing the bit and waking.
        ///
        /// C: `wake_up_bit()`.
        #[inline(always)]
        pub fn wake_up_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<()> {
            nr.check(self, |nr| {
                crate::sync::barrier::smp_mb();
                blocking::wake(self, nr);
            })
        }

        /// Clears the bit, and [wakes](crate::wait#waking) the tasks that wait for it.
        ///
        /// Ordering: release.
        ///
        /// C: `clear_and_wake_up_bit()`.
        #[inline(always)]
        pub fn clear_and_wake_up_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<()> {
            nr.check(self, |checked| {
                let _ = self.clear_bit_unlock(nr);
                crate::sync::barrier::smp_mb__after_atomic();
                blocking::wake(self, checked);
            })
        }
    };
}
