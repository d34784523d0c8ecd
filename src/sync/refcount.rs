// SPDX-License-Identifier: GPL-2.0

//! All the operations of `refcount_t`, inline, for the `kernel` crate's [`Refcount`].
//!
//! As in C, a count that overflows, underflows or is incremented from zero is left saturated, and
//! the kernel warns. Also as in C, the amount to add or subtract must be positive: a negative one
//! moves the count the other way, and is not reported.
//!
//! `Refcount` has its own `inc`, `dec` and `dec_and_test`, which call into C and take precedence
//! over the methods of [`RefcountExt`] with those names. To get inline code, write `add(1)`,
//! `RefcountExt::dec(&count)` or `sub_and_test(1)`.
//!
//! | C | Rust |
//! | --- | --- |
//! | a `struct kref` whose release function only drops the object | `Arc` |
//! | `kref_init()` | `Refcount::new(1)` |
//! | `kref_get()` | `count.add(1)` |
//! | `kref_get_unless_zero()` | `count.inc_not_zero()` |
//! | `kref_put(kref, release)` | `if count.sub_and_test(1) { … }` |
//! | `kref_put_lock()`, `kref_put_mutex()` | `if let Some(held) = count.dec_and_lock(&lock) {…}` |
//!
//! # Examples
//!
//! ```
//! use katomic::refcount::RefcountExt;
//! use kernel::{new_mutex, sync::Refcount};
//!
//! let table = KBox::pin_init(new_mutex!(Some("entry")), GFP_KERNEL)?;
//! let count = Refcount::new(1);
//!
//! assert!(count.inc_not_zero());
//! assert!(count.dec_and_lock(&*table).is_none());
//! if let Some(mut slot) = count.dec_and_lock(&*table) {
//!     *slot = None;
//! }
//! assert!(!count.inc_not_zero());
//! ```

use crate::{
    arch::same_layout,
    sync::{
        atomic::{ordering::Ordering, Acquire, Atomic, Relaxed, Release},
        barrier::smp_acquire__after_ctrl_dep,
        dec_and_lock::Lockable,
    },
};
use kernel::{bindings, static_assert, sync::Refcount};

// `from_ptr` casts a `refcount_t` to a `Refcount`, and the calls into C cast the `Atomic<i32>`
// inside a `Refcount` back to a `refcount_t`.
static_assert!(same_layout::<Refcount, bindings::refcount_t>());
static_assert!(same_layout::<Atomic<i32>, bindings::refcount_t>());

/// C's `REFCOUNT_SATURATED`, a macro that bindgen cannot evaluate.
const SATURATED: i32 = i32::MIN / 2;

mod private {
    pub trait Counted {
        fn count(&self) -> &super::Atomic<i32>;
    }
}

impl private::Counted for Refcount {
    #[inline(always)]
    fn count(&self) -> &Atomic<i32> {
        Atomic::from_kernel(self.as_atomic())
    }
}

#[cold]
#[inline(always)]
fn saturate(count: &Atomic<i32>, why: bindings::refcount_saturation_type) {
    // SAFETY: `count` is borrowed and has the layout of a `refcount_t`, and C writes to it only
    // atomically.
    unsafe { bindings::refcount_warn_saturate(count.as_ptr().cast(), why) };
}

/// Adds `n` unless the count is zero or `refuse` returns true for it, and returns whether it did.
#[inline(always)]
fn add_if_alive(
    count: &Atomic<i32>,
    n: i32,
    order: impl Ordering,
    refuse: impl Fn(i32) -> bool,
) -> bool {
    let next = |old: i32| (old != 0 && !refuse(old)).then(|| old.wrapping_add(n));
    let (added, overflowed) = match count.try_update(order, next) {
        Ok(old) => (true, old < 0 || old.wrapping_add(n) < 0),
        Err(old) => (false, old == 0 && n < 0),
    };
    if overflowed {
        saturate(
            count,
            bindings::refcount_saturation_type_REFCOUNT_ADD_NOT_ZERO_OVF,
        );
    }
    added
}

#[cold]
#[inline(never)]
fn dec_under_lock<L: Lockable>(count: &(impl RefcountExt + ?Sized), lock: L) -> Option<L::Guard> {
    let guard = lock.acquire();
    // Someone may have taken a new reference before we got the lock.
    count.sub_and_test(1).then_some(guard)
}

/// The operations of `include/linux/refcount.h`. Only [`Refcount`] implements this trait.
pub trait RefcountExt: private::Counted {
    /// Views a `refcount_t` that C owns, such as the one in a `struct kref`, as a `Refcount`.
    ///
    /// # Safety
    ///
    /// For all of `'a`, `ptr` must be aligned and valid for reads and writes, and every other
    /// access that could race with one through the result must be atomic.
    #[inline(always)]
    unsafe fn from_ptr<'a>(ptr: *mut bindings::refcount_t) -> &'a Refcount {
        // SAFETY: A `Refcount` is a transparent wrapper of a `refcount_t`. The caller guarantees
        // that for `'a` the pointer is aligned and valid, and that concurrent accesses are atomic.
        unsafe { &*ptr.cast() }
    }

    /// Returns the count. C: `refcount_read()`. Ordering: none.
    #[doc(alias("refcount_read", "kref_read"))]
    #[must_use]
    #[inline(always)]
    fn read(&self) -> u32 {
        self.count().load(Relaxed) as u32
    }

    /// Sets the count. C: `refcount_set_release()`. Ordering: release.
    #[doc(alias("refcount_set_release"))]
    #[inline(always)]
    fn set_release(&self, n: i32) {
        self.count().store(n, Release);
    }

    /// Adds `n`. If the count was zero, it saturates and the kernel warns.
    ///
    /// C: `refcount_add()`. Ordering: none.
    #[doc(alias("refcount_add"))]
    #[inline(always)]
    fn add(&self, n: i32) {
        let old = self.count().fetch_add(n, Relaxed);
        if old == 0 {
            saturate(
                self.count(),
                bindings::refcount_saturation_type_REFCOUNT_ADD_UAF,
            );
        } else if (old | old.wrapping_add(n)) < 0 {
            saturate(
                self.count(),
                bindings::refcount_saturation_type_REFCOUNT_ADD_OVF,
            );
        }
    }

    /// Adds one. If the count was zero, it saturates and the kernel warns.
    ///
    /// C: `refcount_inc()`. Ordering: none.
    #[doc(alias("refcount_inc", "kref_get"))]
    #[inline(always)]
    fn inc(&self) {
        self.add(1);
    }

    /// Adds `n` unless the count is zero, and returns whether it did.
    ///
    /// C: `refcount_add_not_zero()`. Ordering: only later stores, which are ordered by the control
    /// dependency on the result.
    #[doc(alias("refcount_add_not_zero"))]
    #[must_use]
    #[inline(always)]
    fn add_not_zero(&self, n: i32) -> bool {
        add_if_alive(self.count(), n, Relaxed, |_| false)
    }

    /// Adds one unless the count is zero, as [`add_not_zero`](Self::add_not_zero) does.
    ///
    /// C: `refcount_inc_not_zero()`.
    #[doc(alias("refcount_inc_not_zero", "kref_get_unless_zero"))]
    #[must_use]
    #[inline(always)]
    fn inc_not_zero(&self) -> bool {
        self.add_not_zero(1)
    }

    /// Adds `n` unless the count is zero, is saturated or would overflow, and returns whether it
    /// did.
    ///
    /// C: `refcount_add_not_zero_acquire()`. Ordering: acquire on success.
    #[doc(alias("refcount_add_not_zero_acquire"))]
    #[must_use]
    #[inline(always)]
    fn add_not_zero_acquire(&self, n: i32) -> bool {
        add_if_alive(self.count(), n, Acquire, |old| {
            n > i32::MAX.wrapping_sub(old)
        })
    }

    /// Calls [`add_not_zero_acquire`](Self::add_not_zero_acquire) to add one.
    ///
    /// C: `refcount_inc_not_zero_acquire()`.
    #[doc(alias("refcount_inc_not_zero_acquire"))]
    #[must_use]
    #[inline(always)]
    fn inc_not_zero_acquire(&self) -> bool {
        self.add_not_zero_acquire(1)
    }

    /// Subtracts `n`, and returns whether the count is now zero.
    ///
    /// C: `refcount_sub_and_test()`. Ordering: release, and acquire if it returns true.
    #[doc(alias("refcount_sub_and_test"))]
    #[must_use]
    #[inline(always)]
    fn sub_and_test(&self, n: i32) -> bool {
        let old = self.count().fetch_sub(n, Release);
        if old > 0 && old == n {
            smp_acquire__after_ctrl_dep();
            return true;
        }
        if old <= 0 || old.wrapping_sub(n) < 0 {
            saturate(
                self.count(),
                bindings::refcount_saturation_type_REFCOUNT_SUB_UAF,
            );
        }
        false
    }

    /// Subtracts one and returns whether the count is now zero, as
    /// [`sub_and_test`](Self::sub_and_test) does.
    ///
    /// C: `refcount_dec_and_test()`.
    #[doc(alias("refcount_dec_and_test", "kref_put"))]
    #[must_use]
    #[inline(always)]
    fn dec_and_test(&self) -> bool {
        self.sub_and_test(1)
    }

    /// Drops a reference that is not the last. If the count was not above one, it saturates and the
    /// kernel warns.
    ///
    /// C: `refcount_dec()`. Ordering: release.
    #[doc(alias("refcount_dec"))]
    #[inline(always)]
    fn dec(&self) {
        if self.count().fetch_sub(1, Release) <= 1 {
            saturate(
                self.count(),
                bindings::refcount_saturation_type_REFCOUNT_DEC_LEAK,
            );
        }
    }

    /// Sets the count to zero if it is one, and returns whether it did.
    ///
    /// C: `refcount_dec_if_one()`. Ordering: release on success.
    #[doc(alias("refcount_dec_if_one"))]
    #[must_use]
    #[inline(always)]
    fn dec_if_one(&self) -> bool {
        self.count().cmpxchg(1, 0, Release).is_ok()
    }

    /// Subtracts one unless the count is one. Returns false if it is one, and otherwise true.
    ///
    /// As in C, a count that is saturated or zero is left as it is, and for zero the kernel warns.
    ///
    /// C: `refcount_dec_not_one()`. Ordering: release on success.
    #[doc(alias("refcount_dec_not_one"))]
    #[must_use]
    #[inline(always)]
    fn dec_not_one(&self) -> bool {
        let next = |old: i32| (!matches!(old, 0 | 1 | SATURATED)).then(|| old.wrapping_sub(1));
        match self.count().try_update(Release, next) {
            Err(1) => false,
            // SAFETY: `self.count()` is the counter of a live `Refcount`, and has the layout of a
            // `refcount_t`. C is called here so that the underflow warning is its own.
            Err(0) => unsafe { bindings::refcount_dec_not_one(self.count().as_ptr().cast()) },
            _ => true,
        }
    }

    /// Subtracts one, and returns the guard of `lock` if the count is now zero.
    ///
    /// The count reaches zero only while the lock is held. If the count is not one, the lock is not
    /// taken.
    ///
    /// C: `refcount_dec_and_lock()`. Ordering: release, and acquire if it returns the guard.
    #[doc(alias(
        "refcount_dec_and_lock",
        "refcount_dec_and_mutex_lock",
        "refcount_dec_and_lock_irqsave",
        "kref_put_lock",
        "kref_put_mutex"
    ))]
    #[must_use]
    #[inline(always)]
    fn dec_and_lock<L: Lockable>(&self, lock: L) -> Option<L::Guard> {
        if self.dec_not_one() {
            return None;
        }
        dec_under_lock(self, lock)
    }
}

impl RefcountExt for Refcount {}
