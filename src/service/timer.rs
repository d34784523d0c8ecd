// SPDX-License-Identifier: GPL-2.0

//! A periodic timer whose callback runs in task context.
//!
//! A timer's own callback runs in interrupt context, where a cross-CPU call can deadlock. So here
//! the timer only queues a work item, and that runs the callback and arms the timer again.

use super::{
    hrtimer::{self, Expire, HrTimer},
    lifetime::{Gate, Service, Source},
};
use crate::{
    atomic::{Atomic, Relaxed},
    compat,
};
use core::ffi::CStr;
use kernel::{
    bindings,
    prelude::*,
    sync::{Arc, LockClassKey},
    types::Opaque,
};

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
    service: Service<Arc<Inner>>,
    /// A copy, which any context may read.
    period_ms: Atomic<u32>,
}

/// # Invariants
///
/// `work` is a work item that calls `Inner::run`, and is the first field.
#[pin_data]
#[repr(C)]
struct Inner {
    #[pin]
    work: Opaque<bindings::work_struct>,
    #[pin]
    timer: HrTimer<QueueWork>,
    gate: Gate,
    /// In nanoseconds. Like `due`, it changes only in a call or while calls are paused.
    period: Atomic<i64>,
    /// When the next call should begin.
    due: Atomic<i64>,
    callback: KBox<dyn Fn() + Send + Sync>,
    /// With a static class, lockdep would take the drop of one timer in another for a recursion.
    #[pin]
    _class: LockClassKey,
}

// SAFETY: Any CPU may use a work item, and the other fields are `Send`.
unsafe impl Send for Inner {}

// SAFETY: The workqueue functions lock what they need, and the other fields are `Sync`.
unsafe impl Sync for Inner {}

/// Holds the address of the work item. That is set before the timer is first armed, and the work
/// item outlives the timer's last expiry.
struct QueueWork(Atomic<*mut bindings::work_struct>);

impl Expire for QueueWork {
    fn expire(&self) -> Option<i64> {
        let any_cpu = bindings::wq_misc_consts_WORK_CPU_UNBOUND as c_int;
        // SAFETY: The work item is valid, as the type says, and the queue exists from boot on.
        unsafe { bindings::queue_work_on(any_cpu, bindings::system_dfl_wq, self.0.load(Relaxed)) };
        None
    }
}

impl Inner {
    fn new(gate: Gate, callback: KBox<dyn Fn() + Send + Sync>) -> Result<Arc<Self>> {
        let init = pin_init!(&this in Self {
            _class <- LockClassKey::new_dynamic(),
            work <- Opaque::ffi_init(|work| {
                let name = compat::c_chars(c"katomic_timer");
                // SAFETY: `work` is valid for writes, and the name is static. The class has been
                // initialised, is pinned, and is dropped after the work item.
                unsafe {
                    let key = compat::lock_class_key(&(*this.as_ptr())._class);
                    bindings::init_work_with_key(work, Some(Self::run), false, name, key)
                }
            }),
            timer <- HrTimer::new(
                bindings::hrtimer_mode_HRTIMER_MODE_ABS_SOFT,
                QueueWork(Atomic::new(core::ptr::null_mut())),
            ),
            gate,
            period: Atomic::new(0),
            due: Atomic::new(0),
            callback,
        });
        let inner = Arc::pin_init(init, GFP_KERNEL)?;
        // The address must give access to the whole `Inner`.
        let work = Arc::as_ptr(&inner).cast_mut().cast();
        inner.timer.callback().0.store(work, Relaxed);
        Ok(inner)
    }

    /// # Safety
    ///
    /// Only the workqueue may call this, for the first field of an `Inner`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: By the requirement above; `halt` waits for this function.
        let this = unsafe { &*work.cast::<Self>() };
        // SAFETY: A work item may sleep, and `halt` has not returned. If the call is refused for a
        // pause, whoever ends that arms the timer.
        unsafe { this.gate.call(|| this.call_if_due()) };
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

impl Source for Arc<Inner> {
    const NAME: &'static CStr = c"katomic_timer_closure";

    fn halt(&mut self) {
        // SAFETY: The work item is valid. Once it is disabled and idle, nothing arms the timer.
        unsafe { bindings::disable_work_sync(self.work.get()) };
        self.timer.cancel();
    }
}

impl PeriodicTimer {
    /// Creates a paused timer. Fails with `ENOMEM`, or with `EDEADLK` where it may not sleep.
    pub fn new(callback: impl Fn() + Send + Sync + 'static) -> Result<Self> {
        Ok(Self {
            service: Service::new(|gate| Inner::new(gate, KBox::new(callback, GFP_KERNEL)?))?,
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
    /// end: in the timer's own closure, or in a closure for which that one is waiting.
    pub fn set_period_ms(&self, period_ms: u32) -> Result {
        let paused = self.service.pause()?;
        self.service.change(|inner| {
            let period = i64::from(period_ms).wrapping_mul(1_000_000);
            let due = hrtimer::now().wrapping_add(period);
            inner.timer.cancel();
            inner.period.store(period, Relaxed);
            inner.due.store(due, Relaxed);
            self.period_ms.store(period_ms, Relaxed);
            // An expiry during the pause would be lost.
            drop(paused);
            if period != 0 {
                inner.timer.arm(due);
            }
            Ok(())
        })
    }
}
