// SPDX-License-Identifier: GPL-2.0

//! A one-shot hrtimer. Unlike the `kernel` crate's, it can be armed again through `&self`.

use crate::ffi;
use core::mem::offset_of;
use kernel::{bindings, prelude::*, types::Opaque};

/// The callback of an [`HrTimer`].
pub(crate) trait Expire: Send + Sync + 'static {
    /// Runs in interrupt context when the timer expires. To run again, it returns the time of the
    /// next expiry, on the clock of [`now`].
    fn expire(&self) -> Option<i64>;
}

/// An hrtimer with its callback. Dropping it cancels the timer, and waits for the callback.
///
/// The first two fields must match `struct timer` in `ffi/hrtimer.c`.
///
/// # Invariants
///
/// `raw` is an hrtimer on the monotonic clock that was set up for `mode`. Its C callback calls the
/// function in the field `expired`.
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

// SAFETY: `raw` is used only through the hrtimer functions, which do their own locking, and the
// callback is `Sync`.
unsafe impl<F: Sync> Sync for HrTimer<F> {}

/// Returns the monotonic clock in nanoseconds.
pub(crate) fn now() -> i64 {
    // SAFETY: `ktime_get()` may be called in any context but an NMI, and no NMI handler calls this
    // function.
    unsafe { bindings::ktime_get() }
}

impl<F: Expire> HrTimer<F> {
    /// Creates a timer that is not armed. `mode` must be one of the `HRTIMER_MODE_ABS` modes.
    pub(crate) fn new(mode: bindings::hrtimer_mode, callback: F) -> impl PinInit<Self> {
        // `ffi/hrtimer.c` makes the same checks of `struct timer`.
        const { assert!(offset_of!(Self, raw) == 0) };
        const { assert!(offset_of!(Self, expired) == size_of::<bindings::hrtimer>()) };

        // INVARIANT: `raw` is set up for `mode`, with the callback that calls `expired`.
        pin_init!(Self {
            raw <- Opaque::ffi_init(|raw: *mut bindings::hrtimer| {
                // SAFETY: `raw` is valid for writes. The struct is `repr(C)`, so the field
                // `expired` directly follows it, where the C callback looks for the function to
                // call.
                unsafe { ffi::katomic_hrtimer_setup(raw.cast(), mode) }
            }),
            expired: Self::expired,
            mode,
            callback,
        })
    }

    /// Makes the callback run once, at `time` on the clock of [`now`].
    pub(crate) fn arm(&self, time: i64) {
        // SAFETY: `new` has set the timer up for `mode`. It is pinned, and `drop` cancels it before
        // its memory is freed.
        unsafe { bindings::hrtimer_start_range_ns(self.raw.get(), time, 0, self.mode) };
    }

    /// # Safety
    ///
    /// `raw` must be the first field of a live `Self`.
    unsafe extern "C" fn expired(raw: *mut c_void) {
        // SAFETY: The caller guarantees that `raw` is the first field of a live `Self`, which is
        // `repr(C)`. Its `drop` waits for this function.
        let this = unsafe { &*raw.cast::<Self>() };
        if let Some(time) = this.callback.expire() {
            this.arm(time);
        }
    }
}

impl<F> HrTimer<F> {
    /// Disarms the timer and waits for its callback, even one that arms it again.
    pub(crate) fn cancel(&self) {
        // SAFETY: `new`, the only constructor, has set the timer up.
        unsafe { bindings::hrtimer_cancel(self.raw.get()) };
    }
}

#[pinned_drop]
impl<F> PinnedDrop for HrTimer<F> {
    fn drop(self: Pin<&mut Self>) {
        self.cancel();
    }
}
