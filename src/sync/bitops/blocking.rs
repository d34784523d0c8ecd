// SPDX-License-Identifier: GPL-2.0

//! Waiting for a bit, by spinning or by sleeping.

use super::{
    index::{RawBitmap, Storage},
    Bitmap, BitmapView, BitmapViewMut, DynBitmap, Found,
};
use crate::{
    arch::{self, Arch, Barriers, NoPreempt},
    ffi,
    sync::wait::{Key, Sleep},
};
use kernel::{bindings, error::to_result, prelude::*};

/// Makes the address of the first word the key of a bitmap, so that all its views have the same.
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

/// Holds a bit as a spinlock, with preemption disabled. Do not sleep while you hold one.
///
/// # Invariants
///
/// This guard has set the bit.
#[must_use = "the bit is released when the guard is dropped"]
pub struct BitSpinGuard<'a, B: Storage> {
    bit: Found<'a, B>,
    _preempt: NoPreempt,
}

impl<'a, B: Storage> BitSpinGuard<'a, B> {
    #[inline(always)]
    pub(super) fn try_new(bit: Found<'a, B>) -> Option<Self> {
        let _preempt = NoPreempt::new();
        (!bit.test_and_set_bit_lock()).then(|| Self { bit, _preempt })
    }

    #[inline(always)]
    pub(super) fn new(bit: Found<'a, B>) -> Self {
        loop {
            if let Some(guard) = Self::try_new(bit) {
                return guard;
            }
            arch::cold();
            // Only reading leaves the cache line with the holder.
            while bit.test_bit() {
                Arch::relax();
            }
        }
    }
}

impl<B: Storage> Drop for BitSpinGuard<'_, B> {
    #[inline(always)]
    fn drop(&mut self) {
        self.bit.clear_bit_unlock();
    }
}

/// Wakes those who wait for the bit. The caller has had a full barrier since it cleared that.
#[inline(always)]
pub(super) fn wake(bitmap: &impl Storage, nr: usize) {
    // Nobody can wait for a higher one.
    if let Ok(nr) = c_int::try_from(nr) {
        // SAFETY: It reads the bit only for a waiter, which has checked the same number.
        unsafe { bindings::wake_up_bit(bitmap.base().cast(), nr) };
    }
}

/// Sleeps until the bit is clear or, with `lock`, until it has set it.
#[inline(always)]
pub(super) fn wait<B: Storage>(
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
    // SAFETY: The bit is in the bitmap, which C accesses atomically, and the task may sleep.
    to_result(unsafe { ffi::katomic_wait_bit(bitmap.base().cast(), nr, lock, state, io, timeout) })
}

macro_rules! blocking_methods {
    () => {
        /// Spins until it has set the bit, and keeps preemption disabled while that is held.
        ///
        /// It suits short sections where a lock has no room: it is not fair, and lockdep does not
        /// see it. Dropping the guard does not wake [`wait_on_bit`](Self::wait_on_bit).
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
                // SAFETY: `check` passes only a number in range.
                BitSpinGuard::new(unsafe { Found::new(self, nr) })
            })
        }

        /// As [`bit_spin_lock`](Self::bit_spin_lock), but `None` if the bit is set.
        ///
        /// C: `bit_spin_trylock()`.
        #[inline(always)]
        pub fn bit_spin_trylock<I: BitIndex<Self>>(
            &self,
            nr: I,
        ) -> I::Checked<Option<BitSpinGuard<'_, Self>>> {
            nr.check(self, |nr| {
                // SAFETY: `check` passes only a number in range.
                BitSpinGuard::try_new(unsafe { Found::new(self, nr) })
            })
        }

        /// Sleeps until the bit is clear. Only `wake_up_bit` and `clear_and_wake_up_bit` wake it.
        ///
        /// Ordering: acquire.
        ///
        /// Fails with `ERANGE`, or [as any wait](crate::wait#errors): a signal ends it.
        ///
        /// C: `wait_on_bit()`.
        #[inline(always)]
        pub fn wait_on_bit(&self, nr: impl BitIndex<Self>) -> kernel::error::Result {
            self.wait_on_bit_state(nr, Sleep::INTERRUPTIBLE)
        }

        /// As [`wait_on_bit`](Self::wait_on_bit), in the given way.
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

        /// Sleeps until it has set the bit, which
        /// [`clear_and_wake_up_bit`](Self::clear_and_wake_up_bit) releases. Ordering: full.
        ///
        /// It fails as [`wait_on_bit`](Self::wait_on_bit) does, and then has not set the bit.
        ///
        /// C: `wait_on_bit_lock()`.
        #[inline(always)]
        pub fn wait_on_bit_lock(&self, nr: impl BitIndex<Self>) -> kernel::error::Result {
            self.wait_on_bit_lock_state(nr, Sleep::INTERRUPTIBLE)
        }

        /// As [`wait_on_bit_lock`](Self::wait_on_bit_lock), in the given way.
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

        /// [Wakes](crate::wait#waking) those who wait for the bit, if it is clear. Unlike C's, it has
        /// the barrier that must follow the clearing.
        ///
        /// C: `wake_up_bit()`.
        #[inline(always)]
        pub fn wake_up_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<()> {
            nr.check(self, |nr| {
                crate::sync::barrier::smp_mb();
                blocking::wake(self, nr);
            })
        }

        /// Clears the bit, and [wakes](crate::wait#waking) those who wait for it. Ordering: release.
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
