// SPDX-License-Identifier: GPL-2.0

//! The types of a driver's I/O path: references, tags and wait queues.

mod queues;
mod references;
mod tags;

use crate::support::{sleep_ms, until};
use katomic::{
    atomic::{Atomic, Relaxed},
    kthread::Threads,
    smp,
    wait::Sleep,
};
use kernel::{bindings, prelude::*, sync::Arc, time::Delta};

fn for_ms(ms: i64) -> Sleep {
    Sleep::INTERRUPTIBLE.timeout(Delta::from_millis(ms))
}

/// Returns how often the current task has gone to sleep.
fn sleeps() -> usize {
    // SAFETY: The current task is alive, and only it changes this count.
    unsafe { (*bindings::get_current()).nvcsw }
}

/// Starts at least `count` threads that each call `step` in a loop.
fn crowd(count: usize, step: impl Fn() + Clone + Send + Sync + 'static) -> Result<KVec<Threads>> {
    let mut all = KVec::new();
    for _ in 0..count.div_ceil(smp::online_cpus().count().max(1)) {
        all.push(Threads::spawn(c"io_path", step.clone())?, GFP_KERNEL)?;
    }
    Ok(all)
}

/// Takes the last CPU offline or brings it back. It fails where that cannot be done.
fn set_last_cpu(online: bool) -> Result {
    #[cfg(CONFIG_HOTPLUG_CPU)]
    if let Some(cpu) = smp::present_cpus().skip(1).last() {
        unsafe extern "C" {
            safe fn add_cpu(cpu: c_uint) -> c_int;
            safe fn remove_cpu(cpu: c_uint) -> c_int;
        }
        let change = if online { add_cpu } else { remove_cpu };
        return kernel::error::to_result(change(cpu.as_u32()));
    }
    let _ = online;
    Err(ENODEV)
}

/// Runs `test` while a CPU goes offline and comes back, for at least five rounds of that.
fn under_hotplug(test: impl Fn() -> Result<usize>) -> Result<usize> {
    let (rounds, busy) = (Arc::new(Atomic::new(0), GFP_KERNEL)?, Atomic::new(false));
    let counted = rounds.clone();
    let threads = Threads::spawn(c"io_hotplug", move || {
        if busy.xchg(true, Relaxed) {
            return sleep_ms(50);
        }
        if set_last_cpu(false).is_ok() {
            sleep_ms(10);
            counted.add(set_last_cpu(true).is_ok().into(), Relaxed);
        }
        sleep_ms(10);
        busy.store(false, Relaxed);
    })?;
    let mut faults = Ok(0);
    until(|| {
        faults = test();
        faults != Ok(0) || rounds.load(Relaxed) >= 5
    })?;
    drop(threads);
    faults
}

pub(crate) fn run() {
    references::run();
    tags::run();
    queues::run();
}

pub(crate) fn run_with_hotplug() {
    references::run_with_hotplug();
    tags::run_with_hotplug();
}
