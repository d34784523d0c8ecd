// SPDX-License-Identifier: GPL-2.0

//! Atomic variables: everything in `Documentation/atomic_t.txt`, inline.
//!
//! To use this module in place of [`kernel::sync::atomic`], change the `use` line. The ordering
//! markers, [`AtomicType`] and [`AtomicAdd`] are re-exported from the `kernel` crate, so one `impl`
//! for a type of yours serves both crates. [`Atomic`] implements every trait that the `kernel`
//! crate's `Atomic` does. On a kernel whose `kernel` crate has no pointer atomics, such as Linux
//! 6.18 and 7.0, katomic defines `AtomicType` and `AtomicAdd` itself, with the same items.
//!
//! Only one case needs more than the `use` line: a function of the `kernel` crate that takes or
//! returns that crate's `Atomic`, such as `Refcount::as_atomic`. [`Atomic::from_kernel`] and
//! [`Atomic::as_kernel`] convert between the two types at no cost.
//!
//! # Ordering
//!
//! An ordering marker takes the place of C's suffix. It is the last argument, except that it comes
//! before a closure. An ordering that C does not have for the operation does not compile.
//!
//! | Marker | C suffix | Meaning |
//! | --- | --- | --- |
//! | [`Full`] | none | As if there were an `smp_mb()` before and after the operation. |
//! | [`Acquire`] | `_acquire` | The load comes before every later access. |
//! | [`Release`] | `_release` | The store comes after every earlier access. |
//! | [`Relaxed`] | `_relaxed`; none on `atomic_read()` or if there is no result | Unordered. |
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
//! To be generic over the ordering, use the traits in [`ordering`], as the example of
//! [`AtomicValue`] does.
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

// A method's `doc(alias)` lists its plain C names. `scripts/targets/rustdoc/aliases.sed` adds those
// with an ordering suffix when the reference is built.

mod arithmetic;
mod bounds;
mod conditional;
mod flag;
mod logic;
mod ordered;
mod raw;
mod reader;

pub use crate::compat::{AtomicAdd, AtomicImpl, AtomicType};
pub use bounds::{AtomicArithmetic, AtomicValue, Integer, SignedInteger};
pub use flag::AtomicFlag;
pub use kernel::sync::atomic::{ordering, Acquire, Full, Relaxed, Release};
pub use raw::{atomic_load, atomic_store, cmpxchg, xchg};

use crate::arch::{same_layout, Slot, Word};
use core::{fmt, mem::transmute_copy, ptr};
use kernel::{
    bindings,
    error::Result,
    static_assert,
    sync::atomic::{Atomic as KernelAtomic, AtomicType as KernelType},
};
use ordering::{AcquireOrRelaxed, Ordering, ReleaseOrRelaxed};

/// A value that any number of CPUs and contexts may read and modify at once.
///
/// It has the layout of `T`, so `Atomic<i32>`, `Atomic<i64>` and `Atomic<isize>` are C's
/// `atomic_t`, `atomic64_t` and `atomic_long_t`.
///
/// # Invariants
///
/// `self.0` always holds the representation of a valid `T`.
#[doc(alias("atomic_t", "atomic64_t", "atomic_long_t"))]
#[repr(transparent)]
pub struct Atomic<T: AtomicType>(Slot<T::Repr>);

// An `Atomic` can stand for one of C's atomics, and the generic back end passes its `Slot` to C as
// one. Only 32-bit x86 aligns `atomic64_t` more strictly than an `i64`, and it does not need that
// for atomicity.
static_assert!(same_layout::<Atomic<i32>, bindings::atomic_t>());
static_assert!(same_layout::<Atomic<isize>, bindings::atomic_long_t>());
static_assert!(size_of::<Atomic<i64>>() == size_of::<bindings::atomic64_t>());
#[cfg(not(CONFIG_X86_32))]
static_assert!(align_of::<Atomic<i64>>() == align_of::<bindings::atomic64_t>());

// SAFETY: An `Atomic<T>` holds only a `T`, and `AtomicType` requires that a `T` is safe to move to
// another context.
unsafe impl<T: AtomicType> Send for Atomic<T> {}

// SAFETY: Every access through `&self` is atomic and copies a whole `T` in or out. `AtomicType`
// requires that a `T` is safe to move to another context.
unsafe impl<T: AtomicType> Sync for Atomic<T> {}

// SAFETY: An `Atomic<T>` has the layout of `T`, and `T: Zeroable` makes all zeros a valid `T`.
unsafe impl<T: AtomicType + pin_init::Zeroable> pin_init::Zeroable for Atomic<T> {}

#[inline(always)]
const fn into_repr<T: AtomicType>(value: T) -> T::Repr {
    // SAFETY: `AtomicType` requires that `T` has the size of `T::Repr`, and that every `T` is a
    // valid `T::Repr`.
    unsafe { transmute_copy(&value) }
}

/// # Safety
///
/// `repr` must be the representation of a valid `T`.
#[inline(always)]
const unsafe fn from_repr<T: AtomicType>(repr: T::Repr) -> T {
    // SAFETY: `AtomicType` requires that `T` has the size of `T::Repr`, and the caller guarantees
    // that `repr` is a valid `T`.
    unsafe { transmute_copy(&repr) }
}

impl<T: AtomicType> Atomic<T> {
    /// Creates a variable, as C's `ATOMIC_INIT()` does.
    #[doc(alias("ATOMIC_INIT", "ATOMIC64_INIT", "ATOMIC_LONG_INIT"))]
    #[inline(always)]
    pub const fn new(value: T) -> Self {
        // INVARIANT: It is the representation of `value`.
        Self(Slot::new(into_repr(value)))
    }

    /// Views memory, such as the `counter` of a C `atomic_t`, as an atomic variable.
    ///
    /// # Safety
    ///
    /// For all of `'a`, `ptr` must be aligned, be valid for reads and writes, and point to a valid
    /// `T`. No other access to it may form a data race with an access through the result, as the
    /// kernel's memory model defines one.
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
        // SAFETY: `Atomic<T>` has the layout of `T`. The caller guarantees that for `'a` the
        // pointer is aligned, points to a live and valid `T`, and is free of data races.
        unsafe { &*ptr.cast() }
    }

    /// Views an atomic of the `kernel` crate as one of katomic's. Both references may be used at
    /// the same time.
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
        // SAFETY: Both types are transparent wrappers of an interior-mutable, valid `T`, and access
        // it only atomically while it is shared. The result borrows from the argument.
        unsafe { &*ptr::from_ref(atomic).cast() }
    }

    /// Views the variable as an atomic of the `kernel` crate. Both references may be used at the
    /// same time.
    #[inline(always)]
    pub fn as_kernel(&self) -> &KernelAtomic<T>
    where
        T: KernelType,
    {
        const { assert!(same_layout::<Self, KernelAtomic<T>>()) };
        // SAFETY: Both types are transparent wrappers of an interior-mutable, valid `T`, and access
        // it only atomically while it is shared. The result borrows from the argument.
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

    /// Returns a reference for non-atomic access, which is safe because the borrow is exclusive.
    #[inline(always)]
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: `self.0` holds a valid `T` and has its layout, and `&mut self` excludes every
        // other access for as long as the result lives.
        unsafe { &mut *self.as_ptr() }
    }
}

impl<T: AtomicValue> Atomic<T> {
    /// Returns the value.
    ///
    /// C: `atomic_read()`. Ordering: [`Relaxed`] or [`Acquire`].
    #[doc(alias("atomic_read", "atomic64_read", "atomic_long_read"))]
    #[inline(always)]
    pub fn load<O: AcquireOrRelaxed>(&self, _: O) -> T {
        // SAFETY: The value was loaded from `self.0`, which always holds a valid `T`.
        unsafe { from_repr(Word::load::<O>(self.0.for_load())) }
    }

    /// Sets the value.
    ///
    /// C: `atomic_set()`. Ordering: [`Relaxed`] or [`Release`].
    #[doc(alias("atomic_set", "atomic64_set", "atomic_long_set"))]
    #[inline(always)]
    pub fn store<O: ReleaseOrRelaxed>(&self, value: T, _: O) {
        Word::store::<O>(self.0.for_store::<O>(), into_repr(value));
    }

    /// Sets the value and returns the old one.
    ///
    /// C: `atomic_xchg()`. Ordering: any.
    #[doc(alias("atomic_xchg", "atomic64_xchg", "atomic_long_xchg"))]
    #[inline(always)]
    pub fn xchg<O: Ordering>(&self, value: T, _: O) -> T {
        // SAFETY: `xchg` returns the old value of `self.0`, which always holds a valid `T`.
        unsafe { from_repr(Word::xchg::<O>(self.0.for_update::<O>(), into_repr(value))) }
    }

    /// Sets the value to `new` if its bits equal `old`'s. Never fails spuriously.
    ///
    /// Returns the value that it found: in `Ok` if it stored `new`, and otherwise in `Err`.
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
    #[doc(alias("atomic_cmpxchg", "atomic64_cmpxchg", "atomic_long_cmpxchg"))]
    #[inline(always)]
    pub fn cmpxchg<O: Ordering>(&self, old: T, new: T, _: O) -> Result<T, T> {
        let old = into_repr(old);
        let found = Word::cmpxchg::<O>(self.0.for_update::<O>(), old, into_repr(new));
        // SAFETY: `found` was read from `self.0`, which always holds a valid `T`.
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
    #[doc(alias("atomic_try_cmpxchg", "atomic64_try_cmpxchg"))]
    #[doc(alias("atomic_long_try_cmpxchg"))]
    #[inline(always)]
    pub fn try_cmpxchg<O: Ordering>(&self, old: &mut T, new: T, _: O) -> bool {
        // SAFETY: `AtomicType` requires that a `T` has the layout of `T::Repr` and is a valid one.
        // `try_cmpxchg` writes to `old` only a value read from `self.0`, which is a valid `T`.
        let old = unsafe { &mut *ptr::from_mut(old).cast() };
        Word::try_cmpxchg::<O>(self.0.for_update::<O>(), old, into_repr(new))
    }

    /// Replaces the value with what `next` returns for it. If `next` returns `None`, nothing is
    /// stored.
    ///
    /// If the value changes before the store, `next` is called again with the new value. Returns
    /// the value that `next` saw last: in `Ok` if it was replaced, and otherwise in `Err`.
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
        // SAFETY: This closure is called only with values read from `self.0`, which always holds a
        // valid `T`.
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

impl<T: AtomicType + Default> Default for Atomic<T> {
    #[inline]
    fn default() -> Self {
        Self::new(T::default())
    }
}
