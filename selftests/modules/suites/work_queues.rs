// SPDX-License-Identifier: GPL-2.0

//! Tests the flags of a `Queue`, and a `PerCpuWork` that runs on one.

use crate::{
    report::{control, faultless, skip},
    support::{ensure, parallel, sleep_ms, test_nice, test_yield, until, without_kthreadd},
};
use katomic::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    percpu::DynPerCpu,
    smp,
    work::{Flags, PerCpuWork, Queue},
};
use kernel::{
    cpu::CpuId,
    prelude::*,
    sync::{Arc, Completion},
    time::{Delta, Instant, Monotonic},
    workqueue::{impl_has_work, new_work, Work, WorkItem},
};

/// Each CPU's instance counts the runs of its item.
type Counting = PerCpuWork<Atomic<u32>>;

/// Returns items on `queue` that count their run, and then call `f`.
fn counting(queue: &Queue, f: impl Fn() + Send + Sync + 'static) -> Result<Counting> {
    PerCpuWork::with_queue(queue, DynPerCpu::zeroed(GFP_KERNEL)?, move |runs, cpu| {
        runs.remote(cpu)
            .inspect(|runs: &&Atomic<u32>| runs.inc(Relaxed));
        f();
    })
}

fn runs(work: &Counting) -> u32 {
    work.iter_remote().map(|(_, runs)| runs.load(Relaxed)).sum()
}

/// One of the `kernel` crate's work items, which records the nice value of its worker.
#[pin_data]
struct Plain {
    #[pin]
    work: Work<Self>,
    nice: Atomic<i32>,
}

impl_has_work! { impl HasWork<Self> for Plain { self.work } }

impl Plain {
    fn new() -> Result<Arc<Self>> {
        let nice = Atomic::new(i32::MAX);
        Arc::pin_init(pin_init!(Self { work <- new_work!(), nice }), GFP_KERNEL)
    }

    fn has_run(&self) -> bool {
        self.nice.load(Relaxed) != i32::MAX
    }
}

impl WorkItem for Plain {
    type Pointer = Arc<Self>;

    fn run(this: Arc<Self>) {
        this.nice.store(test_nice(), Relaxed);
    }
}

fn priorities() -> Result<usize> {
    static NICE: Atomic<i32> = Atomic::new(0);
    let mut faults = 0;
    for (flags, nice) in [
        (Flags::default(), 0),
        (Flags::HIGHPRI, -20),
        (Flags::CPU_INTENSIVE, 0),
        (
            Flags::MEM_RECLAIM | Flags::HIGHPRI | Flags::CPU_INTENSIVE,
            -20,
        ),
    ] {
        NICE.store(i32::MAX, Relaxed);
        let (queue, plain) = (Queue::with_flags(c"katomic_test", flags)?, Plain::new()?);
        let work = counting(&queue, || NICE.store(test_nice(), Relaxed))?;
        work.queue_delayed(Delta::from_millis(1))?;
        let _ = queue.queue_work_on(CpuId::current(), plain.clone())?;
        until(|| plain.has_run() && NICE.load(Relaxed) != i32::MAX)?;
        ensure!(
            faults,
            NICE.load(Relaxed) == nice,
            plain.nice.load(Relaxed) == nice
        );
    }
    Ok(faults)
}

/// Items are queued without a pause while their `Queue` ends, and afterwards. None is lost.
fn outlives_its_queue() -> Result<usize> {
    let queue = Queue::with_flags(c"katomic_test", Flags::MEM_RECLAIM)?;
    let work = counting(&queue, || sleep_ms(5))?;
    drop(queue);
    let (start, mut queued) = (Instant::<Monotonic>::now(), 0);
    while start.elapsed() < Delta::from_millis(300) {
        queued += u32::from(work.queue()?);
        test_yield();
    }
    until(|| runs(&work) == queued)?;
    Ok(usize::from(queued == 0))
}

/// Returns whether `done` comes true within `ms` milliseconds.
fn within(ms: i64, done: impl Fn() -> bool) -> bool {
    let start = Instant::<Monotonic>::now();
    let _ = until(|| done() || start.elapsed() > Delta::from_millis(ms));
    done()
}

/// Uses up a CPU's workers while the kernel cannot create one, as under reclaim. Then it queues an
/// item of each kind on a queue with `flags`, and counts those that do not run within `ms`.
///
/// All queues have `HIGHPRI`, because those workers are few, and little else needs them.
fn starved(flags: Flags, ms: i64) -> Result<usize> {
    let ordinary = Queue::with_flags(c"katomic_blockers", Flags::HIGHPRI)?;
    let queue = Queue::with_flags(c"katomic_test", Flags::HIGHPRI | flags)?;
    let (at_once, delayed) = (counting(&queue, || ())?, counting(&queue, || ())?);
    let plain = Plain::new()?;
    let release = Arc::pin_init(Completion::new(), GFP_KERNEL)?;
    let mut blockers = KVec::new();
    for _ in 0..32 {
        let release = release.clone();
        let blocker = counting(&ordinary, move || release.wait_for_completion())?;
        blockers.push(blocker, GFP_KERNEL)?;
    }

    let (stalled, finished) = (Atomic::new(false), Atomic::new(false));
    let try_items = || -> Result<usize> {
        until(|| stalled.load(Acquire))?;
        let starts = |work: &Counting| work.queue().is_ok() && within(200, || runs(work) == 1);
        if blockers.iter().all(starts) {
            return Err(EBUSY);
        }
        at_once.queue()?;
        delayed.queue_delayed(Delta::from_millis(1))?;
        let _ = queue.queue_work_on(CpuId::current(), plain.clone())?;
        let ran = || runs(&at_once) + runs(&delayed) + u32::from(plain.has_run());
        within(ms, || ran() == 3);
        let late = 3 - ran() as usize;
        at_once.cancel_sync(CpuId::current())?;
        Ok(late)
    };
    let errno = Atomic::new(0);
    let late = parallel(2, |index| {
        let result = if index == 0 {
            let result = try_items();
            finished.store(true, Release);
            result
        } else {
            let mut spin = || {
                stalled.store(true, Release);
                while !finished.load(Acquire) {
                    core::hint::spin_loop();
                }
            };
            without_kthreadd(&mut spin).map(|()| 0)
        };
        result
            .inspect_err(|error| errno.store(error.to_errno(), Relaxed))
            .unwrap_or(0)
    });
    release.complete_all();
    kernel::error::to_result(errno.load(Relaxed)).and(late)
}

pub(super) fn run() {
    faultless("items run with their queue's priority", priorities());
    faultless("a PerCpuWork outlives its queue", outlives_its_queue());
    let name = "with MEM_RECLAIM, items run although no worker can be created";
    // One CPU holds up kthreadd, and the scheduler needs another on which to wake the rescuer.
    if smp::online_cpus().count() < 3 {
        skip(name, "it needs three CPUs");
    } else {
        faultless(name, starved(Flags::MEM_RECLAIM, 10_000));
        control("without it they do not", || starved(Flags::default(), 500));
    }
}
