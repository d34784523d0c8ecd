// SPDX-License-Identifier: GPL-2.0

//! A value that is set once and then only read.

use super::PerCpuData;
use crate::sync::atomic::{Acquire, Atomic, Relaxed, Release};
use core::{cell::UnsafeCell, mem::MaybeUninit};
use pin_init::Zeroable;

const EMPTY: u32 = 0;
const FILLING: u32 = 1;
const FULL: u32 = 2;

/// A value that is set once, from any CPU, and that every CPU can then read.
///
/// It has the methods of the `kernel` crate's `SetOnce`, but a read is one inline load and calls no
/// function. It can be per-CPU data without a wrapper, or a plain `static`. A static is never
/// dropped, so neither is the value in it.
///
/// # Examples
///
/// ```
/// use katomic::{percpu::OnceValue, prelude::*};
///
/// struct Port { base: u32 }
///
/// define_per_cpu!(static PORT: OnceValue<Port>);
///
/// for (cpu, port) in PORT.iter_remote() {
///     port.populate(Port { base: 0x1000 + 0x40 * cpu.as_u32() });
/// }
/// assert!(PORT.raw_cpu_ptr().as_ref().ok_or(ENODEV)?.base >= 0x1000);
/// ```
///
/// # Invariants
///
/// `state` goes from `EMPTY` to `FILLING` to `FULL`, and never back. Only the caller that set it to
/// `FILLING` writes `value`. Once the state is `FULL`, `value` is valid and does not change.
pub struct OnceValue<T> {
    state: Atomic<u32>,
    value: UnsafeCell<MaybeUninit<T>>,
}

// SAFETY: Any context may store the `T`, which is `Send`, and all contexts then share it, which
// `Sync` allows.
unsafe impl<T: Send + Sync> Sync for OnceValue<T> {}

// SAFETY: The type is `Sync`, so an interrupt handler could share it through a plain static as
// well. No method waits for another context.
unsafe impl<T: Send + Sync> PerCpuData for OnceValue<T> {}

// SAFETY: All zeros is `EMPTY`.
unsafe impl<T> Zeroable for OnceValue<T> {}

impl<T> OnceValue<T> {
    /// Creates a `OnceValue` that has no value yet.
    pub const fn new() -> Self {
        // INVARIANT: The state is `EMPTY`, so `value` need not be valid.
        Self {
            state: Atomic::new(EMPTY),
            value: UnsafeCell::new(MaybeUninit::uninit()),
        }
    }

    /// Sets the value and returns `true`. If another call came first, it drops `value` and returns
    /// `false`.
    ///
    /// Ordering: release if it sets the value.
    pub fn populate(&self, value: T) -> bool {
        let first = self.state.cmpxchg(EMPTY, FILLING, Relaxed).is_ok();
        if first {
            // SAFETY: This call changed the state to `FILLING`, so nothing else uses the value.
            unsafe { (*self.value.get()).write(value) };
            self.state.store(FULL, Release);
        }
        first
    }

    /// Returns the value, if it has been set. Ordering: acquire.
    #[inline(always)]
    pub fn as_ref(&self) -> Option<&T> {
        // SAFETY: Once the state is `FULL` the value is valid, and does not change.
        (self.state.load(Acquire) == FULL).then(|| unsafe { (*self.value.get()).assume_init_ref() })
    }

    /// Returns a copy of the value, if it has been set. Ordering: acquire.
    #[inline(always)]
    pub fn copy(&self) -> Option<T>
    where
        T: Copy,
    {
        self.as_ref().copied()
    }
}

impl<T> Default for OnceValue<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T> Drop for OnceValue<T> {
    fn drop(&mut self) {
        if *self.state.get_mut() == FULL {
            // SAFETY: The state is `FULL`, so the value is valid, and nothing uses it after `drop`.
            unsafe { self.value.get_mut().assume_init_drop() };
        }
    }
}
