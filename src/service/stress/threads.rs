// SPDX-License-Identifier: GPL-2.0

//! Load in task context.

use crate::{
    compat, ffi,
    service::lifetime::{Gate, Service, Source},
    smp,
};
use core::ffi::CStr;
use kernel::{bindings, error::from_err_ptr, prelude::*, sync::Arc};

/// A kernel thread for each CPU that was online when they were spawned. C: `kthread_run()`.
///
/// # Examples
///
/// ```
/// use katomic::stress::Threads;
/// use kernel::sync::{Arc, Completion};
///
/// let done = Arc::pin_init(Completion::new(), GFP_KERNEL)?;
/// let signal = done.clone();
/// let _threads = Threads::spawn(c"example", move || signal.complete_all())?;
/// done.wait_for_completion();
/// ```
pub struct Threads {
    _service: Service<Team>,
}

/// What each thread does.
struct Job {
    gate: Gate,
    pause_us: u32,
    step: KBox<dyn Fn() + Send + Sync>,
}

/// # Invariants
///
/// Each of `tasks` is a counted reference to a kernel thread that borrows `job`.
struct Team {
    tasks: KVec<*mut bindings::task_struct>,
    job: Arc<Job>,
}

// SAFETY: Any task may stop a kernel thread, and the job is `Send` and `Sync`.
unsafe impl Send for Team {}

impl Source for Team {
    const NAME: &'static CStr = c"katomic_thread_closure";

    fn halt(&mut self) {
        // One thread may be waiting for a lock that another holds while it waits for this signal.
        for &task in &self.tasks {
            // SAFETY: By the type's invariants.
            unsafe { ffi::katomic_kthread_interrupt(task) };
        }
        while let Some(task) = self.tasks.pop() {
            // SAFETY: By the type's invariants, and the reference is not used again.
            unsafe { bindings::kthread_stop_put(task) };
        }
    }
}

/// # Safety
///
/// The caller must be one of the threads of a [`Team`], and `job` must be that team's.
unsafe extern "C" fn run(job: *mut c_void) -> c_int {
    // SAFETY: By the requirements above; `halt` waits for this function.
    let job = unsafe { &*job.cast::<Job>() };
    let steps = || {
        // SAFETY: This runs inside the call below.
        while !unsafe { job.gate.is_closed() } {
            (job.step)();
            // SAFETY: The caller is a kernel thread.
            unsafe { ffi::katomic_kthread_pause(job.pause_us) };
        }
    };
    // SAFETY: A kernel thread may sleep, and `halt` has not returned.
    unsafe { job.gate.call(steps) };
    0
}

impl Threads {
    /// Starts the threads, each of which calls `step` in a loop. `step` may sleep.
    ///
    /// Fails with `ENOMEM`, or with `EDEADLK` where it may not sleep.
    pub fn spawn<F: Fn() + Send + Sync + 'static>(name: &CStr, step: F) -> Result<Self> {
        Self::periodic(name, 0, step)
    }

    /// As [`spawn`](Self::spawn), with a pause of `period_us` after each step.
    ///
    /// Unlike an `fsleep` in `step`, the pause does not raise the load average, and a drop does not
    /// wait for it.
    pub fn periodic(
        name: &CStr,
        period_us: u32,
        step: impl Fn() + Send + Sync + 'static,
    ) -> Result<Self> {
        let service = Service::new(|gate| {
            let job = Job {
                gate,
                pause_us: period_us,
                step: KBox::new(step, GFP_KERNEL)?,
            };
            Ok(Team {
                tasks: KVec::new(),
                job: Arc::new(job, GFP_KERNEL)?,
            })
        })?;
        service.change(|team| team.start(name))?;
        Ok(Self { _service: service })
    }
}

impl Team {
    fn start(&mut self, name: &CStr) -> Result {
        let job = Arc::as_ptr(&self.job).cast_mut().cast();
        for cpu in smp::online_cpus() {
            self.tasks.reserve(1, GFP_KERNEL)?;
            // SAFETY: The thread becomes one of this team's, and `job` is the team's.
            let task = from_err_ptr(unsafe {
                ffi::katomic_kthread_run(Some(run), job, compat::c_chars(name), cpu.as_u32())
            })?;
            // The room is reserved, so this cannot fail.
            self.tasks.push(task, GFP_KERNEL)?;
        }
        Ok(())
    }
}
