// SPDX-License-Identifier: GPL-2.0

//! Tests `PerCpuWork`, a per-CPU variable with a work item for each CPU.

#![forbid(unsafe_code)]

#[path = "work_queues.rs"]
mod work_queues;

use crate::{
    report::{control, faultless},
    support::{edeadlk, ensure, sleep_ms, until},
};
use katomic::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    guard,
    local::LocalU32,
    new_raw_spinlock_irq,
    percpu::{DynPerCpu, Shared},
    smp,
    work::{work_on_cpu, PerCpuWork},
};
use kernel::{
    cpu::CpuId,
    prelude::*,
    sync::Arc,
    time::{Delta, Instant, Monotonic},
};

/// The number of instances that have not been dropped yet.
static ALIVE: Atomic<usize> = Atomic::new(0);

struct Instance;

impl Drop for Instance {
    fn drop(&mut self) {
        ALIVE.fetch_dec(Release);
    }
}

type Counted = PerCpuWork<Shared<Instance>>;

fn counted(handler: impl Fn(&Counted, CpuId) + Send + Sync + 'static) -> Result<Counted> {
    let instance = |_cpu| {
        ALIVE.inc(Relaxed);
        Ok(Shared(Instance))
    };
    PerCpuWork::new(DynPerCpu::new(instance, GFP_KERNEL)?, handler)
}

fn all_dropped() -> Result {
    until(|| ALIVE.load(Acquire) == 0)
}

/// Each CPU queues its item from an interrupt, and the handler queues it twice more.
fn runs_on_its_cpu() -> Result<usize> {
    static STRAYS: Atomic<usize> = Atomic::new(0);
    let runs = PerCpuWork::new(DynPerCpu::<LocalU32>::zeroed(GFP_KERNEL)?, |runs, cpu| {
        sleep_ms(1);
        let again = runs.this_cpu_inc_return() < 3;
        let stray = CpuId::current() != cpu || (again && runs.queue_on(cpu) != Ok(true));
        STRAYS.add(stray.into(), Relaxed);
    })?;
    smp::on_each_cpu(|_| STRAYS.add((runs.queue() != Ok(true)).into(), Relaxed))?;
    until(|| smp::online_cpus().all(|cpu| runs.read(cpu) == Some(3)))?;
    drop(runs);
    Ok(STRAYS.load(Relaxed))
}

fn delays_and_cancels() -> Result<usize> {
    static RUNS: Atomic<u32> = Atomic::new(0);
    let (mut faults, cpu) = (0, CpuId::current());
    let work = counted(|_, _| RUNS.inc(Relaxed))?;
    let start = Instant::<Monotonic>::now();
    work.queue_delayed_on(cpu, Delta::from_millis(100))?;
    until(|| RUNS.load(Relaxed) == 1)?;
    ensure!(
        faults,
        start.elapsed() >= Delta::from_millis(100),
        work.queue_delayed_on(cpu, Delta::from_secs(i64::MAX)) == Ok(true),
        work.queue_on(cpu) == Ok(false),
    );
    drop(work);
    ensure!(faults, ALIVE.load(Acquire) == 0, RUNS.load(Relaxed) == 1);
    Ok(faults)
}

/// Drops a `PerCpuWork` while its handler is running. Returns 1 if the drop returned before the
/// handler did, and otherwise 0.
fn drops_during_a_run(atomic: bool) -> Result<usize> {
    static RUNNING: Atomic<bool> = Atomic::new(false);
    let work = counted(|work, _| {
        RUNNING.store(true, Relaxed);
        sleep_ms(200);
        let _ = work.queue();
        RUNNING.store(false, Relaxed);
    })?;
    work.queue()?;
    until(|| RUNNING.load(Relaxed))?;
    let guard = atomic.then(guard::disable_preemption);
    drop(work);
    drop(guard);
    let early = RUNNING.load(Relaxed);
    all_dropped()?;
    Ok(early.into())
}

fn drops_itself() -> Result<usize> {
    static REFUSED: Atomic<bool> = Atomic::new(false);
    let slot = Arc::pin_init(new_raw_spinlock_irq!(None), GFP_KERNEL)?;
    let own = slot.clone();
    let work = counted(move |work, _| {
        let handle = own.lock().take();
        drop(handle);
        REFUSED.store(work.queue() == Err(ENODEV), Relaxed);
    })?;
    slot.lock().insert(work).queue()?;
    all_dropped()?;
    Ok(usize::from(!REFUSED.load(Relaxed)))
}

/// Cancelling the item of one CPU leaves those of the others pending.
fn cancels_one() -> Result<usize> {
    static RUNS: Atomic<u32> = Atomic::new(0);
    let (mut faults, later) = (0, Delta::from_secs(3600));
    let work = counted(|_, _| RUNS.inc(Relaxed))?;
    for cpu in smp::online_cpus() {
        work.queue_delayed_on(cpu, later)?;
    }
    for cpu in smp::online_cpus() {
        let atomic = guard::disable_preemption();
        ensure!(
            faults,
            !cfg!(CONFIG_PREEMPT_COUNT) || work.cancel_sync(cpu) == Err(edeadlk()),
            work.cancel(cpu) == Ok(true),
            work.cancel(cpu) == Ok(false),
            work.queue_delayed_on(cpu, later) == Ok(true),
        );
        drop(atomic);
        ensure!(
            faults,
            (guard::disable_migration(), work.cancel_sync(cpu)).1 == Err(edeadlk()),
            work.cancel_sync(cpu) == Ok(true),
            work.cancel_sync(cpu) == Ok(false),
        );
    }
    // A hotplug hook has migration disabled too, but it holds the hotplug lock.
    let hooked = counted(|_, _| RUNS.inc(Relaxed))?;
    let cancel = move |here: &_| hooked.cancel_sync(guard::Pinned::cpu(here)).map(drop);
    ensure!(faults, katomic::hotplug::register(cancel, |_| ()).is_ok());
    ensure!(faults, RUNS.load(Relaxed) == 0, work.queue() == Ok(true));
    until(|| RUNS.load(Relaxed) == 1)?;
    Ok(faults)
}

/// Cancels an item that is running and queues itself. Counts it if it then runs or is pending.
fn cancels_during_a_run(cancel: fn(&Counted, CpuId) -> Result<bool>) -> Result<usize> {
    static RUNNING: Atomic<bool> = Atomic::new(false);
    let cpu = CpuId::current();
    let work = counted(|work, cpu| {
        RUNNING.store(true, Relaxed);
        sleep_ms(200);
        let _ = work.queue_on(cpu);
        RUNNING.store(false, Relaxed);
    })?;
    work.queue_on(cpu)?;
    until(|| RUNNING.load(Relaxed))?;
    cancel(&work, cpu)?;
    Ok(usize::from(RUNNING.load(Relaxed)) + usize::from(work.cancel(cpu)?))
}

/// A handler may not wait for itself, through its argument or through the value that `new` returned.
fn cancels_itself() -> Result<usize> {
    static FAULTS: Atomic<usize> = Atomic::new(usize::MAX);
    let slot = Arc::pin_init(new_raw_spinlock_irq!(None::<Arc<Counted>>), GFP_KERNEL)?;
    let own = slot.clone();
    let work = counted(move |work, cpu| {
        let (mut faults, outer) = (0, own.lock().take());
        ensure!(
            faults,
            work.queue_on(cpu) == Ok(true),
            work.cancel_sync(cpu) == Err(edeadlk()),
            work_on_cpu(cpu, |_| work.cancel_sync(cpu)) == Ok(Err(edeadlk())),
            outer.is_some_and(|outer| outer.cancel_sync(cpu) == Err(edeadlk())),
            work.cancel(cpu) == Ok(true),
        );
        FAULTS.store(faults, Relaxed);
    })?;
    let work = Arc::new(work, GFP_KERNEL)?;
    *slot.lock() = Some(work.clone());
    work.queue()?;
    until(|| FAULTS.load(Relaxed) != usize::MAX)?;
    Ok(FAULTS.load(Relaxed))
}

pub(super) fn offline_items() -> Result<usize> {
    let (mut faults, work) = (0, counted(|_, _| ())?);
    for cpu in smp::possible_cpus().filter(|&cpu| !smp::is_online(cpu)) {
        ensure!(
            faults,
            work.queue_on(cpu) == Err(ENXIO),
            work.queue_delayed_on(cpu, Delta::from_millis(1)) == Err(ENXIO),
            work.cancel(cpu) == Ok(false),
            work.cancel_sync(cpu) == Ok(false),
        );
    }
    Ok(faults)
}

pub(crate) fn run() {
    faultless(
        "an item runs on its CPU, and can queue itself",
        runs_on_its_cpu(),
    );
    faultless(
        "an item waits for its delay, and a drop cancels it",
        delays_and_cancels(),
    );
    faultless(
        "a drop waits for a running handler",
        drops_during_a_run(false),
    );
    control("one in atomic context does not", || {
        drops_during_a_run(true)
    });
    faultless("a handler can drop its own variable", drops_itself());
    faultless("one CPU's item can be cancelled", cancels_one());
    faultless(
        "cancel_sync waits for a handler, and stops it",
        cancels_during_a_run(Counted::cancel_sync),
    );
    control("cancel does not", || cancels_during_a_run(Counted::cancel));
    faultless("a handler does not wait for itself", cancels_itself());
    work_queues::run();
}
