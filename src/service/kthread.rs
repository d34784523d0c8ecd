// SPDX-License-Identifier: GPL-2.0

//! Per-CPU kernel threads, for a driver's background work such as polling or draining queues.

use crate::{
    compat,
    cpu::smp,
    ffi,
    registry::lockdep::Class,
    service::lifetime::{Handle, ServiceRef, Source},
};
use core::{ffi::CStr, ptr};
use kernel::{bindings, cpu::CpuId, error::from_err_ptr, prelude::*, sync::Arc};

/// One kernel thread on each online CPU, which calls a closure in a loop. C: `kthread_create()` and
/// `kthread_bind()` for each CPU.
///
/// The closure does one step of the work and returns, so it needs no `kthread_should_stop()`. It
/// may sleep. All threads share it. With [`spawn_with_cpu`](Self::spawn_with_cpu) it gets the
/// thread's CPU, and so can reach that CPU's data without a [guard](crate::guard).
///
/// The threads do not follow CPU hotplug. A CPU that comes online later gets no thread, and the
/// thread of a CPU that goes offline is no longer bound to any CPU, even once its own is back.
/// Suspend takes all CPUs but one offline, so it unbinds their threads too.
///
/// [Dropping](crate#dropping-a-service) the value stops each thread after its current step. As with
/// `kthread_stop()`, an interruptible sleep in that step ends early, and katomic's
/// [waits](crate::wait) then fail with `EINTR`. Any other sleep runs to its end.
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

/// The closure and the settings that all threads of a group share.
struct Job {
    service: ServiceRef,
    class: Class,
    pause_us: u32,
    step: KBox<dyn Fn(CpuId) + Send + Sync>,
}

/// The argument of one thread.
struct Start {
    job: Arc<Job>,
    cpu: CpuId,
}

/// The source of a [`Threads`]. Each thread's whole loop counts as one running call.
///
/// # Invariants
///
/// Each of `tasks` is a counted reference to a kernel thread that borrows one of `starts`, which
/// never changes.
struct ThreadGroup {
    tasks: KVec<*mut bindings::task_struct>,
    starts: KVec<Start>,
    job: Arc<Job>,
}

// SAFETY: Any task may stop the threads and drop the references in `tasks`, and `Job` is `Send` and
// `Sync`.
unsafe impl Send for ThreadGroup {}

// SAFETY: Through `&self` the threads are only woken or interrupted, which several tasks may do at
// once, and `Job` is `Sync`.
unsafe impl Sync for ThreadGroup {}

impl ThreadGroup {
    /// Creates a thread for each online CPU. None runs until it is woken.
    fn new(name: &CStr, job: Job) -> Result<Self> {
        let job = Arc::new(job, GFP_KERNEL)?;
        let mut starts = KVec::new();
        for cpu in smp::online_cpus() {
            let job = job.clone();
            starts.push(Start { job, cpu }, GFP_KERNEL)?;
        }
        let tasks = KVec::with_capacity(starts.len(), GFP_KERNEL)?;
        // INVARIANT: There is no task yet. Those that are added below borrow `starts`.
        let mut this = Self { tasks, starts, job };
        for start in &this.starts {
            let (name, cpu) = (compat::c_chars(name), start.cpu.as_u32());
            let start = ptr::from_ref(start).cast_mut().cast();
            // SAFETY: `name` is a C string. The thread goes into `this.tasks` below, and its
            // argument is one of this group's `starts`, as `run` requires.
            let task = unsafe { ffi::katomic_kthread_create(Some(run), start, name, cpu) };
            // The room is reserved, so the push cannot fail.
            this.tasks.push(from_err_ptr(task)?, GFP_KERNEL)?;
        }
        Ok(this)
    }

    fn start(&self) {
        for &task in &self.tasks {
            // SAFETY: `task` is valid, because the group holds a reference to it until `drop`.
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
            // SAFETY: `task` is valid, because the group holds a reference to it until `drop`.
            unsafe { ffi::katomic_kthread_interrupt(task) };
        }
    }
}

impl Drop for ThreadGroup {
    fn drop(&mut self) {
        for &task in &self.tasks {
            // SAFETY: `task` is a kernel thread to which the group holds a reference. This call
            // consumes the reference, and the pointer is not used again.
            unsafe { bindings::kthread_stop_put(task) };
        }
    }
}

/// # Safety
///
/// The caller must be a thread of a [`ThreadGroup`], and `start` must be one of that group's.
unsafe extern "C" fn run(start: *mut c_void) -> c_int {
    // SAFETY: The caller guarantees that `start` belongs to this thread's group. The group frees it
    // only after its `drop` has waited for this thread to exit.
    let Start { job, cpu } = unsafe { &*start.cast() };
    job.service.call(|| {
        while !job.service.is_stopped() {
            (job.step)(*cpu);
            // SAFETY: The flag is a field of the service, which `job.service` keeps allocated.
            unsafe { ffi::katomic_kthread_pause(job.pause_us, job.service.stopped_flag()) };
        }
    });
    0
}

impl Threads {
    /// Starts the threads, each of which calls `step` in a loop. They are named `<name>/<cpu>`.
    ///
    /// A thread only calls `cond_resched()` between two steps, so `step` should sleep when it has
    /// nothing to do.
    ///
    /// Fails with `ENOMEM`, with `EINTR` if the caller is killed meanwhile, and with `EDEADLK` if
    /// the caller may not sleep.
    pub fn spawn<F: Fn() + Send + Sync + 'static>(name: &CStr, step: F) -> Result<Self> {
        Self::periodic(name, 0, step)
    }

    /// As [`spawn`](Self::spawn), but each thread sleeps for `period_us` microseconds after each
    /// step.
    ///
    /// Unlike an `fsleep` in `step`, the pause does not raise the load average, and a drop does not
    /// wait for it.
    pub fn periodic(
        name: &CStr,
        period_us: u32,
        step: impl Fn() + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::periodic_with_cpu(name, period_us, move |_| step())
    }

    /// As [`spawn`](Self::spawn), but `step` gets the CPU for which its thread was started.
    ///
    /// That is the same in every step, even after the CPU has gone offline and the thread runs
    /// elsewhere. So a thread can sleep on its own instance of a per-CPU variable. Under a guard
    /// that would keep CPUs from going offline.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::{prelude::*, wait::wait_var_event};
    ///
    /// define_per_cpu!(static PENDING: Atomic<u32>);
    ///
    /// let _threads = Threads::spawn_with_cpu(c"consumer", |cpu| {
    ///     let Some(pending) = PENDING.remote(cpu) else { return };
    ///     if wait_var_event(pending, || pending.load(Relaxed) != 0).is_ok() {
    ///         pr_debug!("took {} requests\n", pending.xchg(0, Acquire));
    ///     }
    /// })?;
    /// ```
    pub fn spawn_with_cpu(
        name: &CStr,
        step: impl Fn(CpuId) + Send + Sync + 'static,
    ) -> Result<Self> {
        Self::periodic_with_cpu(name, 0, step)
    }

    /// As [`periodic`](Self::periodic), but `step` gets its thread's CPU, as in
    /// [`spawn_with_cpu`](Self::spawn_with_cpu).
    pub fn periodic_with_cpu(
        name: &CStr,
        period_us: u32,
        step: impl Fn(CpuId) + Send + Sync + 'static,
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
