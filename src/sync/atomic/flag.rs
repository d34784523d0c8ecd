// SPDX-License-Identifier: GPL-2.0

//! An atomic flag, stored in a width that the architecture can exchange natively.

use super::{
    ordering::{AcquireOrRelaxed, Ordering, ReleaseOrRelaxed},
    Atomic, Relaxed,
};
use core::fmt;

/// The `kernel` crate's `AtomicFlag` chooses its width in the same way, so the two have the same
/// layout.
#[cfg(any(CONFIG_X86_64, CONFIG_UML, CONFIG_ARM, CONFIG_ARM64))]
type Storage = i8;
#[cfg(not(any(CONFIG_X86_64, CONFIG_UML, CONFIG_ARM, CONFIG_ARM64)))]
type Storage = i32;

/// An atomic `bool`. It is one byte wide, or 32 bits on an architecture that cannot exchange a byte
/// natively.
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

// SAFETY: All zeros is a valid `Atomic<Storage>`, whose value is 0 as the invariant allows.
unsafe impl pin_init::Zeroable for AtomicFlag {}

impl Default for AtomicFlag {
    #[inline]
    fn default() -> Self {
        Self::new(false)
    }
}

impl fmt::Debug for AtomicFlag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.load(Relaxed).fmt(f)
    }
}

impl AtomicFlag {
    /// Creates a flag.
    #[inline(always)]
    pub const fn new(value: bool) -> Self {
        // INVARIANT: A `bool` is 0 or 1.
        Self(Atomic::new(value as Storage))
    }

    /// Returns a reference for non-atomic access, which is safe because the borrow is exclusive.
    #[inline(always)]
    pub fn get_mut(&mut self) -> &mut bool {
        let lowest = usize::from(cfg!(target_endian = "big")) * (size_of::<Storage>() - 1);
        // SAFETY: `lowest` is the offset of the least significant byte. The value is 0 or 1, so
        // that byte is a valid `bool`, and writing a `bool` to it leaves the value 0 or 1.
        // `&mut self` excludes every other access.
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

    /// Sets the value to `new` if it is `old`, and returns what it found, as [`Atomic::cmpxchg`]
    /// does.
    ///
    /// C: `cmpxchg()`. Ordering: any on success, none on failure.
    #[inline(always)]
    pub fn cmpxchg<O: Ordering>(&self, old: bool, new: bool, order: O) -> Result<bool, bool> {
        let result = self.0.cmpxchg(old.into(), new.into(), order);
        result.map(|_| old).map_err(|_| !old)
    }
}
