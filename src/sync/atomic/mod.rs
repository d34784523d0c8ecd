// SPDX-License-Identifier: GPL-2.0

//! Atomic variables: everything in `Documentation/atomic_t.txt`, inline.
//!
//! This module replaces [`kernel::sync::atomic`] by a change of the `use` line. The ordering
//! markers, [`AtomicType`] and [`AtomicAdd`] are the `kernel` crate's own, so one `impl` serves
//! both, and [`Atomic`] has every trait that the `kernel` crate's has. Where that crate has no
//! pointer atomics, as in Linux 6.18 and 7.0, the two traits are katomic's, with the same items.
//!
//! The one exception is a function of the `kernel` crate that names its own type, such as
//! `Refcount::as_atomic`. [`Atomic::from_kernel`] and [`Atomic::as_kernel`] convert at no cost.
//!
//! # Ordering
//!
//! The last argument of an operation is its ordering, and only those that C has will compile.
//!
//! | Marker | C suffix | Meaning |
//! | --- | --- | --- |
//! | [`Full`] | none | As if `smp_mb()` stood before and after. |
//! | [`Acquire`] | `_acquire` | The load comes before every later access. |
//! | [`Release`] | `_release` | The store comes after every earlier access. |
//! | [`Relaxed`] | `_relaxed`; none if there is no result | Unordered. |
//!
//! A conditional operation that fails is unordered, whatever its marker. Where the failure must be
//! ordered too, call [`smp_mb`](crate::barrier::smp_mb) on that path; `smp_mb__after_atomic` is not
//! enough.
//!
//! # Generic code
//!
//! | To call | Bound the value's type by |
//! | --- | --- |
//! | `load`, `store`, `xchg`, `cmpxchg`, `try_update`, `cond_load` | [`AtomicValue`] |
//! | `add`, `sub` and their `_return` and `fetch_` forms | [`AtomicArithmetic`] and [`AtomicAdd`] |
//! | `inc`, `dec`, the bitwise operations, `add_unless` | [`Integer`] |
//! | the operations that test the sign | [`SignedInteger`] |
//!
//! The bounds for an ordering are in [`ordering`]. The example of [`AtomicValue`] uses one.
//!
//! # Examples
//!
//! ```
//! use katomic::atomic::{Atomic, Full, Relaxed};
//! use katomic::barrier::smp_mb;
//!
//! let users = Atomic::new(1i32);
//! users.inc(Relaxed);
//! assert_eq!(users.fetch_sub(1, Full), 2);
//! assert!(users.dec_and_test(Full));
//!
//! if !users.inc_not_zero(Full) {
//!     smp_mb(); // Orders the failed attempt before what follows.
//! }
//! assert_eq!(users.load(Relaxed), 0);
//! ```

// The methods spell out each of their C names, because `doc(alias)` accepts only string literals
// and does not expand `concat!`. The names with an ordering suffix are grouped by C type.

mod arithmetic;
mod bounds;
mod conditional;
mod flag;
mod logic;
mod ordered;
mod raw;

pub use crate::compat::{AtomicAdd, AtomicImpl, AtomicType};
pub use bounds::{AtomicArithmetic, AtomicValue, Integer, SignedInteger};
pub use flag::AtomicFlag;
pub use kernel::sync::atomic::{ordering, Acquire, Full, Relaxed, Release};
pub use raw::{atomic_load, atomic_store, cmpxchg, xchg};

use crate::{
    arch::{Slot, Word},
    sync::same_layout,
};
use core::{fmt, mem::transmute_copy, ptr};
use kernel::{
    bindings,
    error::Result,
    static_assert,
    sync::atomic::{Atomic as KernelAtomic, AtomicType as KernelType},
    uaccess::UserSliceReader,
};
use ordering::{AcquireOrRelaxed, Ordering, ReleaseOrRelaxed};

/// A value that any number of CPUs and contexts may read and modify at once.
///
/// It has the layout of `T`, so `Atomic<i32>`, `Atomic<i64>` and `Atomic<isize>` are C's
/// `atomic_t`, `atomic64_t` and `atomic_long_t`.
///
/// # Invariants
///
/// The slot holds a valid `T`.
#[doc(alias("atomic_t", "atomic64_t", "atomic_long_t"))]
#[repr(transparent)]
pub struct Atomic<T: AtomicType>(Slot<T::Repr>);

static_assert!(same_layout::<Atomic<i32>, bindings::atomic_t>());
static_assert!(same_layout::<Atomic<i64>, bindings::atomic64_t>());
static_assert!(same_layout::<Atomic<isize>, bindings::atomic_long_t>());

// SAFETY: `AtomicType` requires that a `T` may move between contexts.
unsafe impl<T: AtomicType> Send for Atomic<T> {}

// SAFETY: A `T` may move between contexts, and every access through `&self` is atomic.
unsafe impl<T: AtomicType> Sync for Atomic<T> {}

// SAFETY: The layout is that of `T`, for which all zeros is a valid value.
unsafe impl<T: AtomicType + pin_init::Zeroable> pin_init::Zeroable for Atomic<T> {}

#[inline(always)]
const fn into_repr<T: AtomicType>(value: T) -> T::Repr {
    // SAFETY: `AtomicType` requires that every `T` is a valid `T::Repr`.
    unsafe { transmute_copy(&value) }
}

/// # Safety
///
/// `repr` must be a valid `T`.
#[inline(always)]
const unsafe fn from_repr<T: AtomicType>(repr: T::Repr) -> T {
    // SAFETY: The sizes are equal, and the caller vouches for the value.
    unsafe { transmute_copy(&repr) }
}

impl<T: AtomicType> Atomic<T> {
    /// Creates a variable, as C's `ATOMIC_INIT()` does.
    #[doc(alias("ATOMIC_INIT", "ATOMIC64_INIT", "ATOMIC_LONG_INIT"))]
    #[inline(always)]
    pub const fn new(value: T) -> Self {
        Self(Slot::new(into_repr(value)))
    }

    /// Views memory, such as the `counter` of a C `atomic_t`, as an atomic variable.
    ///
    /// # Safety
    ///
    /// For all of `'a`, `ptr` must be aligned, valid for reads and writes and hold a valid `T`, and
    /// no other access may race with this one's in the kernel's memory model.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::atomic::{Atomic, Relaxed};
    ///
    /// let mut c = kernel::bindings::atomic_t { counter: 1 };
    /// // SAFETY: `c` outlives the view, and nothing else uses it meanwhile.
    /// unsafe { Atomic::from_ptr(&raw mut c.counter) }.inc(Relaxed);
    /// assert_eq!(c.counter, 2);
    /// ```
    #[inline(always)]
    pub unsafe fn from_ptr<'a>(ptr: *mut T) -> &'a Self {
        // SAFETY: The layouts are equal, and the caller vouches for the rest.
        unsafe { &*ptr.cast() }
    }

    /// Views an atomic of the `kernel` crate. Both may be used at once.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::atomic::{Atomic, Relaxed};
    ///
    /// let theirs = kernel::sync::atomic::Atomic::new(6u32);
    /// Atomic::from_kernel(&theirs).or(1, Relaxed);
    /// assert_eq!(theirs.load(Relaxed), 7);
    /// ```
    #[inline(always)]
    pub fn from_kernel(atomic: &KernelAtomic<T>) -> &Self
    where
        T: KernelType,
    {
        const { assert!(same_layout::<Self, KernelAtomic<T>>()) };
        // SAFETY: Both types have the layout and invariant of `T`, and access it only atomically.
        unsafe { &*ptr::from_ref(atomic).cast() }
    }

    /// Views the variable as an atomic of the `kernel` crate. Both may be used at once.
    #[inline(always)]
    pub fn as_kernel(&self) -> &KernelAtomic<T>
    where
        T: KernelType,
    {
        const { assert!(same_layout::<Self, KernelAtomic<T>>()) };
        // SAFETY: Both types have the layout and invariant of `T`, and access it only atomically.
        unsafe { &*ptr::from_ref(self).cast() }
    }

    /// Returns the variable's address, for C's atomic operations.
    #[inline(always)]
    pub const fn as_ptr(&self) -> *mut T {
        self.0.as_ptr().cast()
    }

    #[inline(always)]
    pub(crate) fn slot(&self) -> &Slot<T::Repr> {
        &self.0
    }

    /// Gives plain access, which the exclusive borrow makes safe.
    #[inline(always)]
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: The slot holds a valid `T`, and nothing else can reach it.
        unsafe { &mut *self.as_ptr() }
    }
}

impl<T: AtomicValue> Atomic<T> {
    /// Returns the value.
    ///
    /// C: `atomic_read()`. Ordering: [`Relaxed`] or [`Acquire`].
    #[doc(alias("atomic_read", "atomic_read_acquire"))]
    #[doc(alias("atomic64_read", "atomic64_read_acquire"))]
    #[doc(alias("atomic_long_read", "atomic_long_read_acquire"))]
    #[inline(always)]
    pub fn load<O: AcquireOrRelaxed>(&self, _: O) -> T {
        // SAFETY: The slot holds a valid `T`.
        unsafe { from_repr(Word::load::<O>(self.0.for_load())) }
    }

    /// Sets the value.
    ///
    /// C: `atomic_set()`. Ordering: [`Relaxed`] or [`Release`].
    #[doc(alias("atomic_set", "atomic_set_release"))]
    #[doc(alias("atomic64_set", "atomic64_set_release"))]
    #[doc(alias("atomic_long_set", "atomic_long_set_release"))]
    #[inline(always)]
    pub fn store<O: ReleaseOrRelaxed>(&self, value: T, _: O) {
        Word::store::<O>(self.0.for_store::<O>(), into_repr(value));
    }

    /// Sets the value and returns the old one.
    ///
    /// C: `atomic_xchg()`. Ordering: any.
    #[doc(alias("atomic_xchg", "atomic_xchg_relaxed"))]
    #[doc(alias("atomic_xchg_acquire", "atomic_xchg_release"))]
    #[doc(alias("atomic64_xchg", "atomic64_xchg_relaxed"))]
    #[doc(alias("atomic64_xchg_acquire", "atomic64_xchg_release"))]
    #[doc(alias("atomic_long_xchg", "atomic_long_xchg_relaxed"))]
    #[doc(alias("atomic_long_xchg_acquire", "atomic_long_xchg_release"))]
    #[inline(always)]
    pub fn xchg<O: Ordering>(&self, value: T, _: O) -> T {
        // SAFETY: The slot held a valid `T`.
        unsafe { from_repr(Word::xchg::<O>(self.0.for_update::<O>(), into_repr(value))) }
    }

    /// Sets the value to `new` if its bits equal `old`'s. Never fails spuriously.
    ///
    /// Returns the value that it found: as `Ok` if it stored, else as `Err`.
    ///
    /// C: `atomic_cmpxchg()`. Ordering: any on success, none on failure.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::atomic::{Atomic, Full};
    ///
    /// let state = Atomic::new(1i16);
    /// assert_eq!(state.cmpxchg(0, 2, Full), Err(1));
    /// assert_eq!(state.cmpxchg(1, 2, Full), Ok(1));
    /// ```
    #[doc(alias("atomic_cmpxchg", "atomic_cmpxchg_relaxed"))]
    #[doc(alias("atomic_cmpxchg_acquire", "atomic_cmpxchg_release"))]
    #[doc(alias("atomic64_cmpxchg", "atomic64_cmpxchg_relaxed"))]
    #[doc(alias("atomic64_cmpxchg_acquire", "atomic64_cmpxchg_release"))]
    #[doc(alias("atomic_long_cmpxchg", "atomic_long_cmpxchg_relaxed"))]
    #[doc(alias("atomic_long_cmpxchg_acquire", "atomic_long_cmpxchg_release"))]
    #[inline(always)]
    pub fn cmpxchg<O: Ordering>(&self, old: T, new: T, _: O) -> Result<T, T> {
        let old = into_repr(old);
        let found = Word::cmpxchg::<O>(self.0.for_update::<O>(), old, into_repr(new));
        // SAFETY: The slot held a valid `T`.
        let value = unsafe { from_repr(found) };
        if found == old {
            Ok(value)
        } else {
            Err(value)
        }
    }

    /// Like [`cmpxchg`](Self::cmpxchg), but returns whether it stored, and on failure leaves the
    /// value that it found in `old`.
    ///
    /// C: `atomic_try_cmpxchg()`. Ordering: any on success, none on failure.
    #[doc(alias("atomic_try_cmpxchg", "atomic_try_cmpxchg_relaxed"))]
    #[doc(alias("atomic_try_cmpxchg_acquire", "atomic_try_cmpxchg_release"))]
    #[doc(alias("atomic64_try_cmpxchg", "atomic64_try_cmpxchg_relaxed"))]
    #[doc(alias("atomic64_try_cmpxchg_acquire", "atomic64_try_cmpxchg_release"))]
    #[doc(alias("atomic_long_try_cmpxchg", "atomic_long_try_cmpxchg_relaxed"))]
    #[doc(alias("atomic_long_try_cmpxchg_acquire", "atomic_long_try_cmpxchg_release"))]
    #[inline(always)]
    pub fn try_cmpxchg<O: Ordering>(&self, old: &mut T, new: T, _: O) -> bool {
        // SAFETY: The layouts are equal, and all that is written to `old` comes from the slot,
        // which holds a valid `T`.
        let old = unsafe { &mut *ptr::from_mut(old).cast() };
        Word::try_cmpxchg::<O>(self.0.for_update::<O>(), old, into_repr(new))
    }

    /// Replaces the value with `next` of it, unless that is `None`.
    ///
    /// `next` runs again whenever the value changed meanwhile. The result is the value that it saw
    /// last: `Ok` if that was replaced, else `Err`.
    ///
    /// C: a loop around `atomic_try_cmpxchg()`. Ordering: any on success, none on failure.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::atomic::{Atomic, Relaxed};
    ///
    /// let peak = Atomic::new(5u64);
    /// assert_eq!(peak.try_update(Relaxed, |old| (old < 9).then_some(9)), Ok(5));
    /// assert_eq!(peak.try_update(Relaxed, |old| (old < 7).then_some(7)), Err(9));
    /// ```
    #[doc(alias = "fetch_update")]
    #[inline(always)]
    pub fn try_update<O: Ordering>(
        &self,
        _: O,
        mut next: impl FnMut(T) -> Option<T>,
    ) -> Result<T, T> {
        // SAFETY: It is only applied to values of the slot, each of which is a valid `T`.
        let value = |repr| unsafe { from_repr(repr) };
        Word::update::<O>(self.0.for_update::<O>(), |old| {
            next(value(old)).map(into_repr)
        })
        .map(value)
        .map_err(value)
    }
}

impl<T: AtomicValue + fmt::Debug> fmt::Debug for Atomic<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.load(Relaxed).fmt(f)
    }
}

crate::compat::impl_reader!();

impl<T: AtomicType + Default> Default for Atomic<T> {
    #[inline]
    fn default() -> Self {
        Self::new(T::default())
    }
}
