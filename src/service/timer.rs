// SPDX-License-Identifier: GPL-2.0

//! A periodic timer whose callback runs in task context.
//!
//! An hrtimer's callback runs in interrupt context, where it cannot sleep and a cross-CPU call can
//! deadlock. So the hrtimer only queues a work item, which calls the closure and then arms the
//! hrtimer again.

use super::{
    hrtimer::{self, Expire, HrTimer},
    lifetime::{Handle, ServiceRef, Source},
};
use crate::{
    ffi,
    registry::lockdep::Class,
    sync::{
        atomic::{Atomic, Relaxed},
        lock_class::new_lock,
        wait::ensure_may_sleep,
    },
};
use kernel::{bindings, prelude::*, sync::Mutex, types::Opaque};

/// Calls a closure periodically. The closure may sleep, and never runs twice at once.
///
/// Each call is due one period after the previous one was due. If that time has passed when the
/// closure returns, the next call comes a whole period later, and missed calls are not made up.
///
/// [Dropping](crate#dropping-a-service) the timer stops it permanently. Its own closure may drop
/// it.
///
/// # Examples
///
/// ```
/// use katomic::timer::PeriodicTimer;
/// use kernel::sync::{Arc, Completion};
///
/// let done = Arc::pin_init(Completion::new(), GFP_KERNEL)?;
/// let signal = done.clone();
/// let timer = PeriodicTimer::new(move || signal.complete_all())?;
/// timer.set_period_ms(10)?;
/// done.wait_for_completion();
/// ```
pub struct PeriodicTimer {
    handle: Handle<Timer>,
    /// A copy of the source's period, so that any context may read it.
    period_ms: Atomic<u32>,
}

/// The source of a [`PeriodicTimer`].
///
/// # Invariants
///
/// `work` is a work item that calls `Timer::run`, and is the first field.
#[pin_data(PinnedDrop)]
#[repr(C)]
struct Timer {
    #[pin]
    work: Opaque<bindings::work_struct>,
    #[pin]
    timer: HrTimer<QueueWork>,
    service: ServiceRef,
    class: Class,
    /// The period in nanoseconds, or 0 if the timer is paused. It changes only while the service's
    /// calls are paused.
    period: Atomic<i64>,
    /// When the next call should begin, on the monotonic clock. It changes only during a call or
    /// while the service's calls are paused.
    due: Atomic<i64>,
    /// Lets one task at a time change the period.
    #[pin]
    changing: Mutex<()>,
    callback: KBox<dyn Fn() + Send + Sync>,
}

// SAFETY: A `work_struct` is not tied to a task or a CPU, and the other fields are `Send`.
unsafe impl Send for Timer {}

// SAFETY: `work` is used only through the workqueue functions, which do their own locking. The
// other fields are `Sync`.
unsafe impl Sync for Timer {}

impl Source for Timer {
    fn class(&self) -> Option<&Class> {
        Some(&self.class)
    }
}

/// The hrtimer's callback, which queues the timer's work item.
///
/// # Invariants
///
/// It holds the address of a work item that outlives the hrtimer's last expiry.
struct QueueWork(*mut bindings::work_struct);

// SAFETY: The pointer is only passed to `queue_work_on()`, which any task or CPU may call.
unsafe impl Send for QueueWork {}

// SAFETY: The pointer is only passed to `queue_work_on()`, which several CPUs may call at once.
unsafe impl Sync for QueueWork {}

impl Expire for QueueWork {
    fn expire(&self) -> Option<i64> {
        let any_cpu = bindings::wq_misc_consts_WORK_CPU_UNBOUND as c_int;
        // SAFETY: The work item is in the same `Timer` as the hrtimer, and the timer's `drop` waits
        // for this callback. `system_dfl_wq` is set at boot and never destroyed.
        unsafe { bindings::queue_work_on(any_cpu, bindings::system_dfl_wq, self.0) };
        None
    }
}

impl Timer {
    fn new(service: ServiceRef, callback: KBox<dyn Fn() + Send + Sync>) -> impl PinInit<Self> {
        // INVARIANT: `work` is set up to call `run`.
        pin_init!(&this in Self {
            work <- Opaque::ffi_init(|work| {
                // SAFETY: `work` is valid for writes, and is the first field of a pinned `Timer`,
                // as `run` requires.
                unsafe { ffi::katomic_init_work(work, Some(Self::run), false) }
            }),
            // INVARIANT: The work item is the first field, and `drop` cancels the hrtimer.
            timer <- HrTimer::new(
                bindings::hrtimer_mode_HRTIMER_MODE_ABS_SOFT,
                QueueWork(this.as_ptr().cast()),
            ),
            service,
            class: Class::new(),
            period: Atomic::new(0),
            due: Atomic::new(0),
            changing <- new_lock!((), b"katomic_timer\0"),
            callback,
        })
    }

    /// # Safety
    ///
    /// Only the workqueue may call this, for the first field of a `Timer`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: `work` is the first field of a `repr(C)` `Timer`, whose `drop` waits for this
        // function.
        let this = unsafe { &*work.cast::<Self>() };
        // If the call is refused because `set_period_ms` has paused the service, that function arms
        // the hrtimer again.
        this.service.call(|| this.call_if_due());
    }

    /// Calls the closure if it is due, and arms the hrtimer for the next call.
    ///
    /// It may not be due, because the work item may have been queued before the period last
    /// changed.
    fn call_if_due(&self) {
        let (period, mut due) = (self.period.load(Relaxed), self.due.load(Relaxed));
        if period == 0 {
            return;
        }
        if hrtimer::now() >= due {
            (self.callback)();
            // If the next call is overdue already, wait a whole period from now, so that calls
            // neither pile up nor hog a CPU.
            let (now, on_time) = (hrtimer::now(), due.wrapping_add(period));
            due = if on_time > now {
                on_time
            } else {
                now.wrapping_add(period)
            };
            self.due.store(due, Relaxed);
        }
        self.timer.arm(due);
    }
}

#[pinned_drop]
impl PinnedDrop for Timer {
    fn drop(self: Pin<&mut Self>) {
        // SAFETY: `new` initialised the work item, and a source is dropped by a task that may
        // sleep. Once the item is disabled and idle, nothing arms the hrtimer again.
        unsafe { bindings::disable_work_sync(self.work.get()) };
        self.timer.cancel();
    }
}

impl PeriodicTimer {
    /// Creates a paused timer, which [`set_period_ms`](Self::set_period_ms) starts.
    ///
    /// Fails with `ENOMEM`, or with `EDEADLK` if the caller may not sleep.
    pub fn new(callback: impl Fn() + Send + Sync + 'static) -> Result<Self> {
        let make = |service| {
            let callback = KBox::new(callback, GFP_KERNEL)?;
            KBox::pin_init(Timer::new(service, callback), GFP_KERNEL)
        };
        Ok(Self {
            handle: Handle::new(make)?,
            period_ms: Atomic::new(0),
        })
    }

    /// Returns the period in milliseconds, or 0 if the timer is paused.
    pub fn period_ms(&self) -> u32 {
        self.period_ms.load(Relaxed)
    }

    /// Sets the period, and schedules the next call for `period_ms` from now. A period of 0 pauses
    /// the timer. If the closure is running, this first waits for it to return.
    ///
    /// Fails with `EDEADLK`, and changes nothing, if the caller may not sleep or that wait would
    /// deadlock. It would in the timer's own closure, and in any closure that the timer's closure
    /// is waiting for, unless that wait is a `cancel_sync`. Fails with `ENODEV` once the module that created the timer has been
    /// unloaded.
    pub fn set_period_ms(&self, period_ms: u32) -> Result {
        ensure_may_sleep()?;
        self.handle.with_source(|source| {
            // SAFETY: The service is not finished while `with_source` lends out its source.
            let paused = unsafe { source.service.pause() }?;
            let _changing = source.changing.lock();
            let period = i64::from(period_ms).wrapping_mul(1_000_000);
            let due = hrtimer::now().wrapping_add(period);
            source.timer.cancel();
            source.period.store(period, Relaxed);
            source.due.store(due, Relaxed);
            self.period_ms.store(period_ms, Relaxed);
            // End the pause before arming the hrtimer, because an expiry during the pause would be
            // lost.
            drop(paused);
            if period != 0 {
                source.timer.arm(due);
            }
            Ok(())
        })
    }
}
