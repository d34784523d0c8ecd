// SPDX-License-Identifier: GPL-2.0

//! A periodic timer whose callback runs in task context.
//!
//! A timer's own callback runs in interrupt context, where a cross-CPU call can deadlock. So here
//! the timer only queues a work item, and that runs the callback and arms the timer again.

use super::{
    hrtimer::{self, Expire, HrTimer},
    lockdep::OwnClass,
};
use crate::{
    atomic::{Atomic, Relaxed},
    preempt,
};
use kernel::{
    bindings,
    prelude::*,
    sync::{Arc, Mutex},
    types::Opaque,
};

/// Calls a closure periodically. The closure may sleep, and never runs twice at once.
///
/// Dropping the timer stops it for good and waits for a running call, so that sleeps and must not
/// happen in the closure itself.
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
pub struct PeriodicTimer(Arc<Inner>);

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
    /// Held while the period changes.
    #[pin]
    control: Mutex<()>,
    period_ms: Atomic<u32>,
    /// When the timer was last due.
    due: Atomic<i64>,
    callback: KBox<dyn Fn() + Send + Sync>,
    _classes: [OwnClass; 2],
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
    /// # Safety
    ///
    /// `work` must be the first field of a live `Inner`.
    unsafe extern "C" fn run(work: *mut bindings::work_struct) {
        // SAFETY: By the requirement above.
        let this = unsafe { &*work.cast::<Self>() };
        (this.callback)();
        this.arm_after(this.due.load(Relaxed));
    }

    /// Arms the timer one period after `start`. If that has passed, it waits a period from now, so
    /// a slow callback neither piles up nor hogs a CPU.
    fn arm_after(&self, start: i64) {
        let period = i64::from(self.period_ms.load(Relaxed)).wrapping_mul(1_000_000);
        let now = hrtimer::now();
        let on_time = start.wrapping_add(period);
        let due = if on_time > now {
            on_time
        } else {
            now.wrapping_add(period)
        };
        self.due.store(due, Relaxed);
        self.timer.arm(due);
    }

    /// Leaves the work item disabled, and neither it nor the timer pending or running.
    fn stop(&self) {
        // SAFETY: The work item is valid. Once it is disabled and idle, nothing arms the timer.
        unsafe { bindings::disable_work_sync(self.work.get()) };
        self.timer.cancel();
    }
}

impl PeriodicTimer {
    /// Creates a paused timer, or fails with `ENOMEM`.
    pub fn new(callback: impl Fn() + Send + Sync + 'static) -> Result<Self> {
        Self::with_boxed(KBox::new(callback, GFP_KERNEL)?)
    }

    fn with_boxed(callback: KBox<dyn Fn() + Send + Sync>) -> Result<Self> {
        let classes = [OwnClass::new()?, OwnClass::new()?];
        // SAFETY: The classes move into the same `Inner`, and are its last field to be dropped.
        let (work_key, control_key) = unsafe { (classes[0].key(), classes[1].key()) };
        let init = pin_init!(Inner {
            work <- Opaque::ffi_init(|work| {
                let (name, key) = (c"katomic_timer".as_char_ptr(), work_key.as_ptr());
                // SAFETY: `work` is valid for writes, the name is static, and the key outlives it.
                unsafe { bindings::init_work_with_key(work, Some(Inner::run), false, name, key) }
            }),
            timer <- HrTimer::new(
                bindings::hrtimer_mode_HRTIMER_MODE_ABS_SOFT,
                QueueWork(Atomic::new(core::ptr::null_mut())),
            ),
            control <- Mutex::new((), c"katomic_timer_control", control_key),
            period_ms: Atomic::new(0),
            due: Atomic::new(0),
            callback,
            _classes: classes,
        });
        let inner = Arc::pin_init(init, GFP_KERNEL)?;
        // The address must give access to the whole `Inner`.
        let work = Arc::as_ptr(&inner).cast_mut().cast();
        inner.timer.callback().0.store(work, Relaxed);
        Ok(Self(inner))
    }

    /// Returns the period in milliseconds, or 0 if the timer is paused.
    pub fn period_ms(&self) -> u32 {
        self.0.period_ms.load(Relaxed)
    }

    /// Waits for a running call, and makes the next come `period_ms` later. 0 pauses the timer.
    ///
    /// It sleeps. In the timer's own closure, and where the kernel can tell that it may not sleep,
    /// it fails with `EDEADLK`.
    pub fn set_period_ms(&self, period_ms: u32) -> Result {
        let inner = &*self.0;
        preempt::ensure_may_sleep()?;
        // SAFETY: Any task may ask which work item it is running.
        if unsafe { bindings::current_work() } == inner.work.get() {
            return Err(preempt::would_deadlock());
        }
        let _control = inner.control.lock();
        inner.stop();
        inner.period_ms.store(period_ms, Relaxed);
        // SAFETY: It undoes the disabling by `stop`.
        unsafe { bindings::enable_work(inner.work.get()) };
        if period_ms != 0 {
            inner.arm_after(hrtimer::now());
        }
        Ok(())
    }
}

impl Drop for PeriodicTimer {
    fn drop(&mut self) {
        self.0.stop();
    }
}
