// SPDX-License-Identifier: GPL-2.0

//! Load in task context.

use crate::{ffi, preempt, smp};
use core::ptr;
use kernel::{bindings, error::from_err_ptr, prelude::*, sync::Arc};

/// A kernel thread for each CPU that was online when they were spawned. C: `kthread_run()`.
///
/// # Invariants
///
/// Each of `tasks` is a kernel thread that runs until it is stopped and borrows `_step`.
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
    tasks: KVec<*mut bindings::task_struct>,
    _step: Arc<dyn Fn() + Send + Sync>,
}

// SAFETY: Any task may stop a kernel thread, and the closure is `Send` and `Sync`.
unsafe impl Send for Threads {}

// SAFETY: `&Threads` allows nothing.
unsafe impl Sync for Threads {}

/// # Safety
///
/// The caller must be a kernel thread, and `step` must point to an `F` that outlives it.
unsafe extern "C" fn run<F: Fn() + Sync>(step: *mut c_void) -> c_int {
    // SAFETY: By the requirements above.
    let step = unsafe { &*step.cast::<F>() };
    // SAFETY: The caller is a kernel thread.
    while !unsafe { bindings::kthread_should_stop() } {
        step();
        // SAFETY: A kernel thread may sleep here.
        unsafe { ffi::katomic_cond_resched() };
    }
    0
}

impl Threads {
    /// Starts the threads, each of which calls `step` in a loop. `step` may sleep.
    pub fn spawn<F: Fn() + Send + Sync + 'static>(name: &CStr, step: F) -> Result<Self> {
        preempt::ensure_may_sleep()?;
        let step = Arc::new(step, GFP_KERNEL)?;
        let data = ptr::from_ref::<F>(&step).cast_mut().cast();
        let mut this = Self {
            tasks: KVec::new(),
            _step: step,
        };
        for cpu in smp::online_cpus() {
            this.tasks.reserve(1, GFP_KERNEL)?;
            // SAFETY: `data` is an `F`, which `this` keeps until it has stopped the thread.
            let task = from_err_ptr(unsafe {
                ffi::katomic_kthread_run(Some(run::<F>), data, name.as_char_ptr(), cpu.as_u32())
            })?;
            // The room is reserved, so this cannot fail.
            this.tasks.push(task, GFP_KERNEL)?;
        }
        Ok(this)
    }
}

impl Drop for Threads {
    #[inline]
    fn drop(&mut self) {
        for &task in &self.tasks {
            // SAFETY: By the type's invariants the thread has not exited.
            unsafe { bindings::kthread_stop(task) };
        }
    }
}
