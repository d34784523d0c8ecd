// SPDX-License-Identifier: GPL-2.0

//! Tests the hotplug lock together with spinlocks, tasks that have migration disabled and nested
//! work, and tests the order in which hotplug hooks run.

#![forbid(unsafe_code)]

use crate::{
    report::faultless,
    support::{edeadlk, ensure, sleep_ms, until},
};
use katomic::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    debugfs::Dir,
    guard::{self, Pinned},
    hotplug,
    local::LocalU8,
    new_raw_spinlock_irq,
    percpu::DynPerCpu,
    smp,
    stress::Interrupts,
    timer::PeriodicTimer,
    work::{self, PerCpuWork},
};
use kernel::{cpu::CpuId, new_mutex, prelude::*, seq_print, sync::Arc};

/// Returns whether this task holds the hotplug lock. In these tests, that is the only reason why
/// registering a hook can fail with `EDEADLK`.
fn holds_lock() -> bool {
    hotplug::on_dead(|_, _| ()).err() == Some(edeadlk())
}

/// Drops the hotplug lock's guard under a spinlock that a hardirq also takes. Lockdep reports it if
/// the drop takes any lock that is ever taken with interrupts enabled.
fn guard_under_a_spinlock() -> Result<usize> {
    let events = Arc::pin_init(new_raw_spinlock_irq!(0u32), GFP_KERNEL)?;
    let shared = events.clone();
    let _interrupts = Interrupts::hardirq(20_000, move |_| *shared.lock() += 1)?;
    until(|| *events.lock() != 0)?;
    let cpus = smp::cpus_read_lock()?;
    let events = events.lock();
    drop(cpus);
    drop(events);
    Ok(holds_lock().into())
}

fn scopes_and_guards_mix() -> Result<usize> {
    let mut faults = 0;
    let escaped = smp::with_cpus_read_lock(|_| smp::cpus_read_lock())??;
    ensure!(faults, holds_lock());
    let inside = smp::with_cpus_read_lock(|_| {
        drop(escaped);
        holds_lock() && smp::with_cpus_read_lock(|_| ()).is_ok() && holds_lock()
    })?;
    let pinned = (guard::disable_migration(), smp::with_cpus_read_lock(|_| ())).1;
    ensure!(faults, inside, !holds_lock(), pinned == Err(edeadlk()));
    Ok(faults)
}

/// Returns a timer whose closure has started, and keeps running until `done` returns `true`.
fn busy_timer(done: fn() -> bool, ended: &'static Atomic<bool>) -> Result<PeriodicTimer> {
    let begun = Arc::new(Atomic::new(false), GFP_KERNEL)?;
    let flag = begun.clone();
    let timer = PeriodicTimer::new(move || {
        flag.store(true, Relaxed);
        ended.store(until(done).is_ok(), Release);
    })?;
    timer.set_period_ms(1)?;
    until(|| begun.load(Relaxed))?;
    Ok(timer)
}

fn pinned_drop() -> Result<usize> {
    static DROPPED: Atomic<bool> = Atomic::new(false);
    static ENDED: Atomic<bool> = Atomic::new(false);
    let timer = busy_timer(|| DROPPED.load(Relaxed), &ENDED)?;
    let here = guard::disable_migration();
    drop(timer);
    drop(here);
    DROPPED.store(true, Relaxed);
    until(|| ENDED.load(Acquire)).map(|()| 0)
}

fn pinned_pause() -> Result<usize> {
    static ENDED: Atomic<bool> = Atomic::new(false);
    let refused = || (sleep_ms(5), smp::cpus_read_lock().err()).1 == Some(edeadlk());
    let timer = busy_timer(refused, &ENDED)?;
    // If the closure is already waiting for the lock, the pause fails instead, so try again.
    until(|| {
        (guard::disable_migration(), timer.set_period_ms(0))
            .1
            .is_ok()
    })?;
    Ok(usize::from(!ENDED.load(Acquire)))
}

/// Nests `depth` calls of `work_on_cpu`, and returns how many were made.
fn nest(cpu: CpuId, depth: u32) -> Result<u32> {
    match depth {
        0 => Ok(0),
        _ => Ok(work::work_on_cpu(cpu, |_| nest(cpu, depth - 1))?? + 1),
    }
}

/// Holds a mutex while it drops a timer whose closure never takes that mutex, and while it fails to
/// create a file whose closure would. Neither can deadlock, so lockdep must report neither.
fn unrelated_mutexes() -> Result<usize> {
    let every = |job: KBox<dyn Fn() + Send + Sync>| {
        let timer = PeriodicTimer::new(move || (*job)())?;
        timer.set_period_ms(1).map(|()| timer)
    };
    let calls = Arc::pin_init(new_mutex!(0u32), GFP_KERNEL)?;
    let (shared, shown) = (calls.clone(), calls.clone());
    let _counting = every(KBox::new(move || *shared.lock() += 1, GFP_KERNEL)?)?;
    let idle = every(KBox::new(|| (), GFP_KERNEL)?)?;
    until(|| *calls.lock() != 0)?;

    let mut dir = Dir::new(c"katomic_mutexes")?;
    dir.read_only(c"file", |_| ())?;
    let held = calls.lock();
    drop(idle);
    let again = dir.read_only(c"file", move |_| drop(shown.lock()));
    drop(held);
    Ok(usize::from(
        again.err() != cfg!(CONFIG_DEBUG_FS).then_some(EEXIST),
    ))
}

/// Blocks more work items on a mutex than a workqueue runs at once. The holder of the mutex then
/// calls `work_on_cpu`, which must still complete.
fn among_blocked_handlers() -> Result<usize> {
    static BEGUN: Atomic<u32> = Atomic::new(0);
    let (cpu, turn) = (CpuId::current(), Arc::pin_init(new_mutex!(()), GFP_KERNEL)?);
    let mut all = KVec::new();
    let held = turn.lock();
    for _ in 0..1030 {
        let turn = turn.clone();
        let handler = move |_: &_, _| drop((BEGUN.inc(Relaxed), turn.lock()));
        let work = PerCpuWork::new(DynPerCpu::<LocalU8>::zeroed(GFP_KERNEL)?, handler)?;
        work.queue_on(cpu)?;
        all.push(work, GFP_KERNEL)?;
    }
    until(|| (sleep_ms(100), BEGUN.load(Relaxed) >= 1000).1)?;
    let result = work::work_on_cpu(cpu, |_| 0);
    drop(held);
    result
}

pub(crate) fn run() {
    faultless("lockdep tells closures apart", unrelated_mutexes());
    faultless(
        "the guard can be dropped under a spinlock",
        guard_under_a_spinlock(),
    );
    faultless(
        "scopes and guards end in any order",
        scopes_and_guards_mix(),
    );
    faultless(
        "a pinned task's drop does not wait for the closure",
        pinned_drop(),
    );
    faultless(
        "a closure that a pinned task awaits is refused the lock",
        pinned_pause(),
    );
}

pub(crate) fn run_deeply() {
    faultless(
        "a call gets through when handlers fill the system's workqueue",
        among_blocked_handlers(),
    );
    let nested = nest(CpuId::current(), 1100).map(|calls| usize::from(calls != 1100));
    faultless("work nests more deeply than a workqueue has slots", nested);
}

/// Registers three online, three offline and three dead hooks. Reading the file `log` lists their
/// calls since the last read.
pub(crate) fn export_order() -> Result<Dir> {
    static REFUSING: Atomic<u32> = Atomic::new(0);
    let log = Arc::pin_init(new_mutex!(KVec::<(&str, u32, u32)>::new()), GFP_KERNEL)?;
    let mut hooks = KVec::new();
    for number in 1..=3 {
        let log = log.clone();
        let note =
            move |what, cpu: CpuId| log.lock().push((what, number, cpu.as_u32()), GFP_KERNEL);
        let (up, down, dead) = (note.clone(), note.clone(), note);
        let online = move |here: &guard::MigrateGuard| {
            up("up", here.cpu())?;
            (REFUSING.load(Relaxed) != number).then_some(()).ok_or(EIO)
        };
        hooks.push(
            hotplug::register(online, move |here| _ = down("down", here.cpu()))?,
            GFP_KERNEL,
        )?;
        hooks.push(
            hotplug::on_dead(move |_, cpu| _ = dead("dead", cpu))?,
            GFP_KERNEL,
        )?;
    }
    let mut dir = Dir::new(c"katomic_hooks")?;
    dir.read_only(c"log", move |out| {
        let entries = core::mem::take(&mut *log.lock());
        for (what, number, cpu) in entries {
            seq_print!(out, "{}{}@{}\n", what, number, cpu);
        }
    })?;
    dir.write_only(c"refuse", 0..=3, move |number| {
        let _kept = &hooks;
        REFUSING.store(number, Relaxed);
        Ok(())
    })?;
    Ok(dir)
}

/// Takes a mutex under the hotplug lock, in a hook or a work closure, and then takes the hotplug
/// lock under the mutex. Lockdep must report the inversion.
pub(crate) fn invert_order(in_hook: bool) -> Result {
    let mutex = Arc::pin_init(new_mutex!(()), GFP_KERNEL)?;
    let shared = mutex.clone();
    if in_hook {
        let online = move |_: &_| {
            drop(shared.lock());
            Ok(())
        };
        drop(hotplug::register(online, |_| ())?);
    } else {
        work::schedule_on_each_cpu(|_| drop(shared.lock()))?;
    }
    let _held = mutex.lock();
    smp::with_cpus_read_lock(|_| ())
}

/// Drops a timer while holding a mutex that its closure has taken before. Lockdep must report that.
pub(crate) fn drop_under_its_mutex() -> Result {
    let calls = Arc::pin_init(new_mutex!(0u32), GFP_KERNEL)?;
    let shared = calls.clone();
    let timer = PeriodicTimer::new(move || *shared.lock() += 1)?;
    timer.set_period_ms(1)?;
    until(|| *calls.lock() != 0)?;
    timer.set_period_ms(0)?;
    let _held = calls.lock();
    drop(timer);
    Ok(())
}

/// Starts 1,500 timers, which run until the directory that it returns is dropped.
pub(crate) fn export_many_timers() -> Result<Dir> {
    static CALLS: Atomic<u32> = Atomic::new(0);
    let mut timers = KVec::new();
    for _ in 0..1500 {
        let timer = PeriodicTimer::new(|| CALLS.inc(Relaxed))?;
        timer.set_period_ms(10_000)?;
        timers.push(timer, GFP_KERNEL)?;
    }
    let mut dir = Dir::new(c"katomic_timers")?;
    dir.read_only(c"calls", move |out| {
        let _kept = &timers;
        seq_print!(out, "{}\n", CALLS.load(Relaxed));
    })?;
    Ok(dir)
}
