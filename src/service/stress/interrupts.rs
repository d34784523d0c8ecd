// SPDX-License-Identifier: GPL-2.0

//! Periodic calls of a closure in softirq, hardirq and NMI context, for stress tests.

use crate::{
    cpu::{
        guard::{self, OnCpu},
        smp,
    },
    ffi,
    service::{
        hrtimer::{self, Expire, HrTimer},
        lifetime::{Handle, ServiceRef, Source},
    },
    sync::wait::ensure_may_sleep,
};
use core::ptr;
use kernel::{bindings, error::from_err_ptr, prelude::*, sync::Arc};

/// A shorter period could leave a CPU no time for anything else.
const MIN_PERIOD_US: u32 = 50;

type Handler = Arc<dyn Fn(&OnCpu) + Send + Sync>;

/// Periodic interrupts on every CPU that is online when they start.
///
/// A handler must not sleep, so the only shared lock that it may take is a
/// [`RawSpinLockIrq`](crate::spinlock::RawSpinLockIrq). If a CPU goes offline, its softirq or
/// hardirq timer moves to another CPU and stays there.
///
/// `period_us` is the time from the end of one call to the next interrupt. A value below 50 fails
/// with `EINVAL`.
///
/// # Examples
///
/// ```
/// use katomic::{define_per_cpu, local::Local, stress::Interrupts};
///
/// define_per_cpu!(static SEEN: Local = Local::new(0));
///
/// let _source = Interrupts::hardirq(1000, |cpu| SEEN.get_with(cpu).inc())?;
/// while SEEN.sum() == 0 {
///     kernel::task::might_sleep();
/// }
/// ```
pub struct Interrupts {
    _handle: Handle<Timers>,
}

/// The source of an [`Interrupts`]. Dropping it cancels each timer, and waits for its handler.
struct Timers(KVec<Pin<KBox<HrTimer<Tick>>>>);

impl Source for Timers {}

struct Tick {
    service: ServiceRef,
    period: i64,
    handler: Handler,
}

impl Expire for Tick {
    fn expire(&self) -> Option<i64> {
        if self.service.is_stopped() {
            return None;
        }
        // The handler needs a guard, and on PREEMPT_RT a softirq is preemptible.
        (self.handler)(&guard::disable_preemption());
        Some(hrtimer::now().wrapping_add(self.period))
    }
}

/// A registered NMI handler.
///
/// # Invariants
///
/// `source` came from a successful `katomic_nmi_register`, which was given `_handler` as its data.
/// It stays registered until `drop`.
struct Nmi {
    source: *mut c_void,
    _handler: Handler,
}

// SAFETY: Any task may unregister the source, and the handler is `Send` and `Sync`.
unsafe impl Send for Nmi {}

// SAFETY: `&Nmi` allows only `send`, which changes the shared state with atomic bit operations.
unsafe impl Sync for Nmi {}

impl Nmi {
    /// # Safety
    ///
    /// Interrupts must be disabled.
    #[inline]
    unsafe fn send(&self) {
        // SAFETY: `self.source` stays registered until `drop`, which has not run. The caller
        // guarantees that interrupts are disabled.
        unsafe { ffi::katomic_nmi_send(self.source) };
    }
}

impl Drop for Nmi {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: `self.source` is registered, and only this call unregisters it. The call waits
        // for running NMI handlers, so `_handler` may be freed afterwards.
        unsafe { ffi::katomic_nmi_unregister(self.source) };
    }
}

impl Interrupts {
    /// Starts a timer that calls `handler` on each of the first `cpus` online CPUs.
    #[inline]
    fn start(
        cpus: usize,
        mode: bindings::hrtimer_mode,
        period_us: u32,
        handler: Handler,
    ) -> Result<Self> {
        if period_us < MIN_PERIOD_US {
            return Err(EINVAL);
        }
        let period = i64::from(period_us).wrapping_mul(1000);
        let make = |service: ServiceRef| {
            let mut timers = KVec::new();
            for _ in smp::online_cpus().take(cpus) {
                let tick = Tick {
                    service: service.clone(),
                    period,
                    handler: handler.clone(),
                };
                timers.push(
                    KBox::pin_init(HrTimer::new(mode, tick), GFP_KERNEL)?,
                    GFP_KERNEL,
                )?;
            }
            Ok(KBox::pin(Timers(timers), GFP_KERNEL)?)
        };
        let arm = |timers: &Timers| {
            smp::online_cpus()
                .zip(&timers.0)
                .try_for_each(|(cpu, timer)| {
                    smp::on_cpu(cpu, |_| timer.arm(hrtimer::now().wrapping_add(period)))
                })
        };
        smp::with_cpus_read_lock(|_| {
            let handle = Handle::new(make)?;
            handle.with_source(arm)?;
            Ok(Self { _handle: handle })
        })?
    }

    /// Calls `handler` in softirq context.
    pub fn softirq(
        period_us: u32,
        handler: impl Fn(&OnCpu) + Send + Sync + 'static,
    ) -> Result<Self> {
        ensure_may_sleep()?;
        let mode = bindings::hrtimer_mode_HRTIMER_MODE_ABS_PINNED_SOFT;
        Self::start(usize::MAX, mode, period_us, Arc::new(handler, GFP_KERNEL)?)
    }

    /// Calls `handler` in hardirq context.
    pub fn hardirq(
        period_us: u32,
        handler: impl Fn(&OnCpu) + Send + Sync + 'static,
    ) -> Result<Self> {
        ensure_may_sleep()?;
        let mode = bindings::hrtimer_mode_HRTIMER_MODE_ABS_PINNED_HARD;
        Self::start(usize::MAX, mode, period_us, Arc::new(handler, GFP_KERNEL)?)
    }

    /// Calls `handler` in NMI context.
    ///
    /// Fails with `ENODEV` on every architecture but x86-64, and with `EBUSY` if the module has an
    /// NMI source already. An NMI does not say who sent it, so the source also claims an unknown one
    /// that it cannot tell from its own.
    ///
    /// # Safety
    ///
    /// `handler` can interrupt anything, so it must not allocate, take a lock, drop a service, or
    /// call anything that is not NMI-safe. The operations of `Local`, `PerCpu`, `Atomic` and
    /// bitmaps are NMI-safe, but of a local lock's locking methods only `try_lock` is. `handler`
    /// must not use a `CopyCell`, or write a variable that any code changes with a `__this_cpu`
    /// operation.
    pub unsafe fn nmi<F>(period_us: u32, handler: F) -> Result<Self>
    where
        F: Fn(&OnCpu) + Send + Sync + 'static,
    {
        /// # Safety
        ///
        /// `handler` must point to a live `F`, and the caller must be in NMI context.
        unsafe extern "C" fn run<F: Fn(&OnCpu) + Sync>(handler: *mut c_void) {
            // SAFETY: The caller guarantees that `handler` points to a live `F`, and that this is
            // an NMI, which cannot be preempted or leave its CPU.
            unsafe { (*handler.cast::<F>())(&OnCpu::assume()) };
        }

        ensure_may_sleep()?;
        let handler = Arc::new(handler, GFP_KERNEL)?;
        let data = ptr::from_ref::<F>(&handler).cast_mut().cast();
        // INVARIANT: `source` is registered here, with `_handler` as its data.
        let nmi = Nmi {
            // SAFETY: `data` points to an `F`, as `run::<F>` requires. `nmi` keeps it alive until
            // its `drop` has unregistered the handler.
            source: from_err_ptr(unsafe { ffi::katomic_nmi_register(Some(run::<F>), data) })?,
            _handler: handler,
        };
        // SAFETY: Only the `HRTIMER_MODE_ABS_HARD` timer below calls this closure, in a hardirq,
        // where interrupts are disabled.
        let send = Arc::new(move |_: &OnCpu| unsafe { nmi.send() }, GFP_KERNEL)?;
        // A single timer sends the NMIs to all CPUs. With a timer on each CPU, every NMI would land
        // in that timer's interrupt handler, and never in the code under test.
        Self::start(
            1,
            bindings::hrtimer_mode_HRTIMER_MODE_ABS_HARD,
            period_us,
            send,
        )
    }
}
