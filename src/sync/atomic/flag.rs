// SPDX-License-Identifier: GPL-2.0

//! A flag in the width that the architecture exchanges fastest.

use super::{
    ordering::{AcquireOrRelaxed, Ordering, ReleaseOrRelaxed},
    Atomic,
};

/// The `kernel` crate makes the same choice, so the two flags have the same layout.
#[cfg(any(CONFIG_X86_64, CONFIG_UML, CONFIG_ARM, CONFIG_ARM64))]
type Storage = i8;
#[cfg(not(any(CONFIG_X86_64, CONFIG_UML, CONFIG_ARM, CONFIG_ARM64)))]
type Storage = i32;

/// An atomic `bool` that has 32 bits where the architecture cannot exchange a byte natively.
///
/// # Invariants
///
/// The value is 0 or 1.
///
/// # Examples
///
/// ```
/// use katomic::atomic::{Acquire, AtomicFlag, Release};
///
/// let mut busy = AtomicFlag::new(false);
/// assert!(!busy.xchg(true, Acquire));
/// assert_eq!(busy.cmpxchg(false, true, Acquire), Err(true));
/// assert!(*busy.get_mut());
/// busy.store(false, Release);
/// assert!(!busy.load(Acquire));
/// ```
#[repr(transparent)]
pub struct AtomicFlag(Atomic<Storage>);

impl AtomicFlag {
    /// Creates a flag.
    #[inline(always)]
    pub const fn new(value: bool) -> Self {
        Self(Atomic::new(value as Storage))
    }

    /// Gives plain access, which the exclusive borrow makes safe.
    #[inline(always)]
    pub fn get_mut(&mut self) -> &mut bool {
        let lowest = usize::from(cfg!(target_endian = "big")) * (size_of::<Storage>() - 1);
        // SAFETY: The lowest byte of 0 or 1 is a valid `bool`, and any `bool` there keeps the
        // invariant. Nothing else can reach it.
        unsafe { &mut *self.0.as_ptr().cast::<bool>().add(lowest) }
    }

    /// Returns the value. C: `READ_ONCE()` or `smp_load_acquire()`. Ordering: `Relaxed` or
    /// `Acquire`.
    #[inline(always)]
    pub fn load<O: AcquireOrRelaxed>(&self, order: O) -> bool {
        self.0.load(order) != 0
    }

    /// Sets the value. C: `WRITE_ONCE()` or `smp_store_release()`. Ordering: `Relaxed` or
    /// `Release`.
    #[inline(always)]
    pub fn store<O: ReleaseOrRelaxed>(&self, value: bool, order: O) {
        self.0.store(value.into(), order);
    }

    /// Sets the value and returns the old one. C: `xchg()`. Ordering: any.
    #[inline(always)]
    pub fn xchg<O: Ordering>(&self, value: bool, order: O) -> bool {
        self.0.xchg(value.into(), order) != 0
    }

    /// As [`Atomic::cmpxchg`]. C: `cmpxchg()`. Ordering: any on success, none on failure.
    #[inline(always)]
    pub fn cmpxchg<O: Ordering>(&self, old: bool, new: bool, order: O) -> Result<bool, bool> {
        let result = self.0.cmpxchg(old.into(), new.into(), order);
        result.map(|_| old).map_err(|_| !old)
    }
}
