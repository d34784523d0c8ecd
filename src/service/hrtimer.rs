// SPDX-License-Identifier: GPL-2.0

//! A one-shot hrtimer that can be armed again through `&self`, which the `kernel` crate's cannot.

use crate::ffi;
use kernel::{bindings, prelude::*, types::Opaque};

/// What a timer does.
pub(crate) trait Expire: Send + Sync + 'static {
    /// Runs in interrupt context, and may return when to run next.
    fn expire(&self) -> Option<i64>;
}

/// # Invariants
///
/// `raw` is an hrtimer on the monotonic clock that was set up for `mode` and calls `expired`
/// through the field after it.
#[pin_data(PinnedDrop)]
#[repr(C)]
pub(crate) struct HrTimer<F> {
    #[pin]
    raw: Opaque<bindings::hrtimer>,
    expired: unsafe extern "C" fn(*mut c_void),
    mode: bindings::hrtimer_mode,
    callback: F,
}

// SAFETY: Any CPU may arm or cancel an hrtimer, and the callback is `Send`.
unsafe impl<F: Send> Send for HrTimer<F> {}

// SAFETY: The hrtimer functions lock what they need, and the callback is `Sync`.
unsafe impl<F: Sync> Sync for HrTimer<F> {}

/// Returns the monotonic clock in nanoseconds.
pub(crate) fn now() -> i64 {
    // SAFETY: Reading the clock is allowed in any context but an NMI, from which none calls this.
    unsafe { bindings::ktime_get() }
}

impl<F: Expire> HrTimer<F> {
    /// Creates an idle timer. `mode` must be an absolute one.
    pub(crate) fn new(mode: bindings::hrtimer_mode, callback: F) -> impl PinInit<Self> {
        pin_init!(Self {
            raw <- Opaque::ffi_init(|raw: *mut bindings::hrtimer| {
                // SAFETY: `raw` is valid for writes, and the function to call follows it.
                unsafe { ffi::katomic_hrtimer_setup(raw.cast(), mode) }
            }),
            expired: Self::expired,
            mode,
            callback,
        })
    }

    /// Makes the callback run once, at `time` on the clock of [`now`].
    pub(crate) fn arm(&self, time: i64) {
        // SAFETY: The timer is set up and pinned, and is cancelled before it is dropped.
        unsafe { bindings::hrtimer_start_range_ns(self.raw.get(), time, 0, self.mode) };
    }

    /// # Safety
    ///
    /// `raw` must be the first field of a live `Self`.
    unsafe extern "C" fn expired(raw: *mut c_void) {
        // SAFETY: By the requirement above.
        let this = unsafe { &*raw.cast::<Self>() };
        if let Some(time) = this.callback.expire() {
            this.arm(time);
        }
    }
}

impl<F> HrTimer<F> {
    /// Disarms the timer and waits for its callback, even one that arms it again.
    pub(crate) fn cancel(&self) {
        // SAFETY: The timer is set up.
        unsafe { bindings::hrtimer_cancel(self.raw.get()) };
    }
}

#[pinned_drop]
impl<F> PinnedDrop for HrTimer<F> {
    fn drop(self: Pin<&mut Self>) {
        self.cancel();
    }
}
