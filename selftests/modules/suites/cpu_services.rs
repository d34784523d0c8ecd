// SPDX-License-Identifier: GPL-2.0

//! Tests hotplug closures and work items, including the uses of them that could deadlock.

#![forbid(unsafe_code)]

use crate::{
    report::faultless,
    support::{edeadlk, ensure, sleep_ms, until},
};
use katomic::{
    atomic::{Atomic, Relaxed},
    guard::{self, Pinned},
    hotplug, smp,
    timer::PeriodicTimer,
    work,
};
use kernel::{new_mutex, prelude::*, sync::Arc};

static UP: Atomic<isize> = Atomic::new(0);

/// Registers hooks that count the online CPUs in `UP`. The online hook fails on CPU `refused`.
fn counting(refused: u32) -> Result<hotplug::Hooks> {
    hotplug::register(
        move |here| {
            (here.cpu().as_u32() != refused)
                .then(|| UP.inc(Relaxed))
                .ok_or(EIO)
        },
        |_| UP.dec(Relaxed),
    )
}

fn registrations() -> Result<usize> {
    let mut faults = 0;
    let last = smp::online_cpus().last().ok_or(ENXIO)?.as_u32();
    ensure!(
        faults,
        counting(last).err() == Some(EIO),
        UP.load(Relaxed) == 0
    );

    // Register more hooks than the kernel has dynamic hotplug states.
    let mut many = KVec::new();
    for _ in 0..45 {
        many.push(counting(u32::MAX)?, GFP_KERNEL)?;
    }
    let cpus = smp::online_cpus().count();
    ensure!(
        faults,
        UP.load(Relaxed) as usize == 45 * cpus,
        smp::present_cpus().count() >= cpus
    );
    drop(many);
    ensure!(faults, UP.load(Relaxed) == 0);
    Ok(faults)
}

fn under_the_hotplug_lock() -> Result<usize> {
    let mut faults = 0;
    let hooks = counting(u32::MAX)?;
    let (outer, inner) = (smp::cpus_read_lock()?, smp::cpus_read_lock()?);
    drop(outer);
    ensure!(faults, counting(u32::MAX).err() == Some(edeadlk()));
    drop((hooks, inner));
    until(|| UP.load(Relaxed) == 0)?;

    let pinned = (guard::disable_migration(), smp::cpus_read_lock().err()).1;
    let atomic = (
        guard::disable_preemption(),
        work::schedule_on_each_cpu(|_| ()).err(),
    )
        .1;
    ensure!(faults, pinned == Some(edeadlk()), atomic == Some(edeadlk()));

    // From an online hook, drop other hooks, try to register new ones, and run work on each CPU.
    let other = Arc::pin_init(new_mutex!(Some(counting(u32::MAX)?)), GFP_KERNEL)?;
    let online = move |_: &_| {
        let hooks = other.lock().take();
        drop(hooks);
        match counting(u32::MAX).err() == Some(edeadlk()) {
            true => work::schedule_on_each_cpu(|_| ()),
            false => Err(EIO),
        }
    };
    drop(hotplug::register(online, |_| ())?);
    until(|| UP.load(Relaxed) == 0)?;
    Ok(faults)
}

fn work_nests() -> Result<usize> {
    let mut faults = 0;
    for cpu in smp::online_cpus() {
        let inner = work::work_on_cpu(cpu, |_| work::work_on_cpu(cpu, |here| here.cpu()))?;
        ensure!(faults, inner == Ok(cpu));
    }

    // A timer's closure waits for work that pauses the timer.
    static ANSWER: Atomic<i32> = Atomic::new(1);
    let timer = Arc::pin_init(new_mutex!(None::<Arc<PeriodicTimer>>), GFP_KERNEL)?;
    let slot = timer.clone();
    let made = PeriodicTimer::new(move || {
        let Some(own) = slot.lock().take() else {
            return;
        };
        let _ = work::schedule_on_each_cpu(|_| {
            ANSWER.store(
                own.set_period_ms(0).map_or_else(Error::to_errno, |()| 0),
                Relaxed,
            );
        });
    })?;
    let made = Arc::new(made, GFP_KERNEL)?;
    made.set_period_ms(5)?;
    *timer.lock() = Some(made.clone());
    until(|| ANSWER.load(Relaxed) != 1)?;
    made.set_period_ms(0)?;
    ensure!(faults, ANSWER.load(Relaxed) == edeadlk().to_errno());
    Ok(faults)
}

/// Pauses a timer while holding the hotplug lock, and so waits for the timer's closure. The closure
/// calls `act`, which needs that lock and must fail with `EDEADLK`.
fn awaited_by_a_holder(act: fn() -> Result) -> Result<usize> {
    static STAGE: Atomic<i32> = Atomic::new(0);
    STAGE.store(0, Relaxed);
    let timer = PeriodicTimer::new(move || {
        STAGE.store(1, Relaxed);
        // `act` succeeds until the holder of the lock has begun to wait for this closure.
        let refused = until(|| act() == Err(edeadlk())).is_ok();
        STAGE.store(2 + i32::from(refused), Relaxed);
    })?;
    timer.set_period_ms(1)?;
    until(|| STAGE.load(Relaxed) == 1)?;
    // If the closure is already waiting for the lock, the pause fails instead, so try again.
    let pause = || work::schedule_on_each_cpu(|_| _ = timer.set_period_ms(0));
    until(|| pause().is_err() || timer.period_ms() == 0)?;
    Ok(usize::from(STAGE.load(Relaxed) != 3))
}

pub(crate) fn run() {
    faultless(
        "a closure that a holder awaits is refused the hotplug lock",
        awaited_by_a_holder(|| (sleep_ms(5), smp::cpus_read_lock().map(drop)).1),
    );
    faultless(
        "and a registration",
        awaited_by_a_holder(|| (sleep_ms(5), hotplug::on_dead(|_, _| ()).map(drop)).1),
    );
    faultless(
        "hotplug closures roll back, and share a state",
        registrations(),
    );
    faultless(
        "nothing waits for the hotplug lock that it holds",
        under_the_hotplug_lock(),
    );
    faultless("work nests, and never waits for its caller", work_nests());
}
