// SPDX-License-Identifier: GPL-2.0

//! A periodic timer whose callback runs in task context.
//!
//! A timer's own callback runs in interrupt context, where a cross-CPU call can deadlock. So here
//! the timer only queues a work item, and that runs the callback and arms the timer again.

use super::{
    hrtimer::{self, Expire, HrTimer},
    lifetime::{Handle, ServiceRef, Source},
    lockdep::Class,
};
use crate::{
    ffi,
    sync::{
        atomic::{Atomic, Relaxed},
        wait::ensure_may_sleep,
    },
};
use kernel::{bindings, new_mutex, prelude::*, sync::Mutex, types::Opaque};

/// Calls a closure periodically. The closure may sleep, and never runs twice at once.
///
/// [Dropping](crate#dropping-a-service) the timer stops it for good, in its own closure too.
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
    /// A copy, which any context may read.
    period_ms: Atomic<u32>,
}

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
    /// In nanoseconds. Like `due`, it changes only in a call or while calls are paused.
    period: Atomic<i64>,
    /// When the next call should begin.
    due: Atomic<i64>,
    /// Lets one task at a time change the period.
    #[pin]
    changing: Mutex<()>,
    callback: KBox<dyn Fn() + Send + Sync>,
}

// SAFETY: Any CPU may use a work item, and the other fields are `Send`.
unsafe impl Send for Timer {}

// SAFETY: The workqueue functions lock what they need, and the other fields are `Sync`.
unsafe impl Sync for Timer {}

impl Source for Timer {
    fn class(&self) -> Option<&Class> {
        Some(&self.class)
    }
}

/// # Invariants
///
/// It holds the address of a work item that outlives the hrtimer's last expiry.
struct QueueWork(*mut bindings::work_struct);

// SAFETY: Any CPU may queue a work item.
unsafe impl Send for QueueWork {}

// SAFETY: Queueing a work item is atomic.
unsafe impl Sync for QueueWork {}

impl Expire for QueueWork {
    fn expire(&self) -> Option<i64> {
        let any_cpu = bindings::wq_misc_consts_WORK_CPU_UNBOUND as c_int;
        // SAFETY: The work item outlives this expiry, and the queue exists from boot on.
        unsafe { bindings::queue_work_on(any_cpu, bindings::system_dfl_wq, self.0) };
        None
    }
}

impl Timer {
    fn new(service: ServiceRef, callback: KBox<dyn Fn() + Send + Sync>) -> impl PinInit<Self> {
        pin_init!(&this in Self {
            work <- Opaque::ffi_init(|work| {
                // SAFETY: `work` is valid for writes.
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
            changing <- new_mutex!((), "katomic_timer"),
            callback,
        })
    }

    /// # Safety
    ///
    /// Only the workqueue may call this, for the first field of a `Timer`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: The work item starts a `Timer`, whose `drop` waits for this function.
        let this = unsafe { &*work.cast::<Self>() };
        // If the call is refused for a pause, whoever ends that arms the timer.
        this.service.call(|| this.call_if_due());
    }

    /// The work item may have been queued before the period last changed.
    fn call_if_due(&self) {
        let (period, mut due) = (self.period.load(Relaxed), self.due.load(Relaxed));
        if period == 0 {
            return;
        }
        if hrtimer::now() >= due {
            (self.callback)();
            // After a slow callback it waits a whole period, so calls neither pile up nor hog a CPU.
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
        // SAFETY: The work item is valid. Once it is disabled and idle, nothing arms the timer.
        unsafe { bindings::disable_work_sync(self.work.get()) };
        self.timer.cancel();
    }
}

impl PeriodicTimer {
    /// Creates a paused timer. Fails with `ENOMEM`, or with `EDEADLK` where it may not sleep.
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

    /// Waits for a running call, and makes the next come `period_ms` later. 0 pauses the timer.
    ///
    /// It fails with `EDEADLK`, and changes nothing, where it may not sleep or the wait could never
    /// end: in the timer's own closure, or in a closure for which that one is waiting. It fails with
    /// `ENODEV` once the module that made the timer has been unloaded.
    pub fn set_period_ms(&self, period_ms: u32) -> Result {
        ensure_may_sleep()?;
        self.handle.with_source(|source| {
            let paused = source.service.pause(source)?;
            let _changing = source.changing.lock();
            let period = i64::from(period_ms).wrapping_mul(1_000_000);
            let due = hrtimer::now().wrapping_add(period);
            source.timer.cancel();
            source.period.store(period, Relaxed);
            source.due.store(due, Relaxed);
            self.period_ms.store(period_ms, Relaxed);
            // An expiry during the pause would be lost.
            drop(paused);
            if period != 0 {
                source.timer.arm(due);
            }
            Ok(())
        })
    }
}
