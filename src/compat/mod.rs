// SPDX-License-Identifier: GPL-2.0

//! What differs between the kernels that katomic builds on.
//!
//! Nothing here asks for a version, because vendors backport. The build compiles each probe of
//! `probes.rs` against the `kernel` crate, and sets `katomic_has_<probe>` if that works.

use core::ffi::CStr;
use kernel::{error::Error, ffi::c_char, prelude::PinInit};

#[cfg(not(katomic_has_all_atomic_types))]
mod atomic_types;
pub(crate) mod interrupt_count;

#[cfg(not(katomic_has_all_atomic_types))]
pub use atomic_types::{AtomicAdd, AtomicImpl, AtomicType};
#[cfg(katomic_has_all_atomic_types)]
pub use kernel::sync::atomic::{AtomicAdd, AtomicImpl, AtomicType};

#[cfg(katomic_has_interrupt_guard)]
pub(crate) use kernel::interrupt::LocalInterruptDisabled;
#[cfg(katomic_has_spinlock_irq)]
pub(crate) use kernel::sync::lock::spinlock::SpinLockIrqBackend;

/// Stands in for the `kernel` crate's interrupt guard where that crate has none, so that `impl`s
/// for it need no `cfg`. No value of this type can exist.
#[cfg(not(katomic_has_interrupt_guard))]
#[allow(dead_code, reason = "it is only the subject of `impl`s")]
pub(crate) enum LocalInterruptDisabled {}

/// Implements a trait for the back end of `SpinLockIrq`, if the `kernel` crate has that lock.
macro_rules! impl_for_spinlock_irq {
    ($trait:ident) => {
        #[cfg(katomic_has_spinlock_irq)]
        impl $trait for $crate::compat::SpinLockIrqBackend {}
    };
}
pub(crate) use impl_for_spinlock_irq;

// The functions that C's `preempt_enable()` calls to reschedule. With `PREEMPT_DYNAMIC` it calls
// them through a static call or behind a static key, under another name, if the kernel has
// `HAVE_PREEMPT_DYNAMIC_CALL` or `HAVE_PREEMPT_DYNAMIC_KEY`. Linux 7.4 removes those two options.
#[allow(dead_code, reason = "each back end uses a part")]
extern "C" {
    /// For x86-64 assembly only. It preserves every register.
    #[cfg_attr(
        all(CONFIG_PREEMPT_DYNAMIC, CONFIG_HAVE_PREEMPT_DYNAMIC_CALL),
        link_name = "__SCT__preempt_schedule"
    )]
    pub(crate) fn preempt_schedule_thunk();

    #[cfg_attr(
        all(CONFIG_PREEMPT_DYNAMIC, CONFIG_HAVE_PREEMPT_DYNAMIC_KEY),
        link_name = "dynamic_preempt_schedule"
    )]
    pub(crate) fn preempt_schedule();

    #[cfg_attr(
        all(CONFIG_PREEMPT_DYNAMIC, CONFIG_HAVE_PREEMPT_DYNAMIC_KEY),
        link_name = "dynamic_preempt_schedule_notrace"
    )]
    pub(crate) fn preempt_schedule_notrace();
}

/// Runs an initialiser on `slot`.
///
/// # Safety
///
/// `slot` must be uninitialised memory that is valid for a `T`. On success the value must stay
/// there until it is dropped.
#[inline(always)]
pub(crate) unsafe fn pin_init_at<T, E>(slot: *mut T, init: impl PinInit<T, E>) -> Result<(), E> {
    // SAFETY: The caller guarantees that `slot` is valid and uninitialised, and that the value will
    // not move.
    unsafe {
        #[cfg(katomic_has_raw_try_init)]
        return pin_init::raw_try_init(slot, init);
        #[cfg(not(katomic_has_raw_try_init))]
        return init.__pinned_init(slot);
    }
}

/// Returns `EDEADLK`, for which the `kernel` crate has no constant before Linux 7.3.
#[inline(always)]
pub(crate) fn would_deadlock() -> Error {
    #[cfg(katomic_has_edeadlk)]
    return kernel::error::code::EDEADLK;
    #[cfg(not(katomic_has_edeadlk))]
    Error::from_errno(-(kernel::bindings::EDEADLK as i32))
}

/// Returns a pointer to the characters of `text`, with the kernel's `c_char` type.
///
/// In Linux 6.18 the `kernel` crate has its own `CStr`, so `core`'s has no `as_char_ptr` there.
pub(crate) const fn c_chars(text: &CStr) -> *const c_char {
    text.to_bytes_with_nul().as_ptr()
}

/// Returns the C string at `text`. This is the reverse of [`c_chars`].
///
/// # Safety
///
/// `text` must be a C string that does not change for `'a`.
#[allow(clippy::disallowed_methods, reason = "Linux 6.18 has no other")]
pub(crate) unsafe fn c_string<'a>(text: *const c_char) -> &'a CStr {
    // SAFETY: The caller guarantees that `text` ends in a NUL and does not change for `'a`.
    unsafe { CStr::from_ptr(text.cast()) }
}
