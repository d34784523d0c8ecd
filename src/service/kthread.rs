// SPDX-License-Identifier: GPL-2.0

//! Kernel threads that call a closure in a loop.

use crate::{
    compat,
    cpu::smp,
    ffi,
    service::{
        lifetime::{Handle, ServiceRef, Source},
        lockdep::Class,
    },
};
use core::ffi::CStr;
use kernel::{bindings, error::from_err_ptr, prelude::*, sync::Arc};

/// A kernel thread for each CPU that was online when they were spawned. C: `kthread_run()`.
///
/// # Examples
///
/// ```
/// use katomic::kthread::Threads;
/// use kernel::sync::{Arc, Completion};
///
/// let done = Arc::pin_init(Completion::new(), GFP_KERNEL)?;
/// let signal = done.clone();
/// let _threads = Threads::spawn(c"example", move || signal.complete_all())?;
/// done.wait_for_completion();
/// ```
pub struct Threads {
    _handle: Handle<ThreadGroup>,
}

/// What each thread does.
struct Job {
    service: ServiceRef,
    class: Class,
    pause_us: u32,
    step: KBox<dyn Fn() + Send + Sync>,
}

/// # Invariants
///
/// Each of `tasks` is a counted reference to a kernel thread that borrows `job`.
struct ThreadGroup {
    tasks: KVec<*mut bindings::task_struct>,
    job: Arc<Job>,
}

// SAFETY: Any task may stop a kernel thread, and the job is `Send` and `Sync`.
unsafe impl Send for ThreadGroup {}

// SAFETY: Any task may wake a kernel thread, and the job is `Sync`.
unsafe impl Sync for ThreadGroup {}

impl ThreadGroup {
    /// Creates a thread for each online CPU. None runs until it is woken.
    fn new(name: &CStr, job: Job) -> Result<Self> {
        let mut this = Self {
            tasks: KVec::new(),
            job: Arc::new(job, GFP_KERNEL)?,
        };
        let (name, job) = (compat::c_chars(name), Arc::as_ptr(&this.job).cast_mut());
        for cpu in smp::online_cpus() {
            this.tasks.reserve(1, GFP_KERNEL)?;
            // SAFETY: The name is a C string. The thread becomes one of this group's, whose job it gets.
            let task =
                unsafe { ffi::katomic_kthread_create(Some(run), job.cast(), name, cpu.as_u32()) };
            // The room is reserved, so the push cannot fail.
            this.tasks.push(from_err_ptr(task)?, GFP_KERNEL)?;
        }
        Ok(this)
    }

    fn start(&self) {
        for &task in &self.tasks {
            // SAFETY: The group has a reference to the task.
            unsafe { bindings::wake_up_process(task) };
        }
    }
}

impl Source for ThreadGroup {
    fn class(&self) -> Option<&Class> {
        Some(&self.job.class)
    }

    fn interrupt(&self) {
        for &task in &self.tasks {
            // SAFETY: The group has a reference to the task.
            unsafe { ffi::katomic_kthread_interrupt(task) };
        }
    }
}

impl Drop for ThreadGroup {
    fn drop(&mut self) {
        for &task in &self.tasks {
            // SAFETY: It is a kernel thread, and the group's reference to it is not used again.
            unsafe { bindings::kthread_stop_put(task) };
        }
    }
}

/// # Safety
///
/// The caller must be a thread of a [`ThreadGroup`], and `job` must be that group's.
unsafe extern "C" fn run(job: *mut c_void) -> c_int {
    // SAFETY: The group keeps the job until its `drop` has waited for this function.
    let job = unsafe { &*job.cast::<Job>() };
    job.service.call(|| {
        while !job.service.is_stopped() {
            (job.step)();
            // SAFETY: The job has a reference to the service, which holds the flag.
            unsafe { ffi::katomic_kthread_pause(job.pause_us, job.service.stopped_flag()) };
        }
    });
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
        let handle = Handle::new(|service| {
            let job = Job {
                service,
                class: Class::new(),
                pause_us: period_us,
                step: KBox::new(step, GFP_KERNEL)?,
            };
            Ok(KBox::pin(ThreadGroup::new(name, job)?, GFP_KERNEL)?)
        })?;
        handle.with_source(|group| {
            group.start();
            Ok(())
        })?;
        Ok(Self { _handle: handle })
    }
}
