// SPDX-License-Identifier: GPL-2.0

//! Once `kill_and_wait` has returned, nobody holds a reference or can take one.

use super::{crowd, set_last_cpu, sleeps, under_hotplug};
use crate::{
    report::{control, faultless},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    guard, hotplug, new_raw_spinlock_irq,
    percpu::{PerCpuRefcount, Reference},
    smp,
    spinlock::RawSpinLockIrq,
    stress::Interrupts,
};
use kernel::{
    prelude::*,
    sync::Arc,
    time::{Delta, Instant, Monotonic},
};

/// Returns how many online CPUs can take a reference, which they try in an interrupt.
fn takers(users: &PerCpuRefcount) -> Result<usize> {
    let taken = Atomic::new(0);
    smp::on_each_cpu(|_| taken.add(users.tryget_live().is_some().into(), Relaxed))?;
    Ok(taken.load(Relaxed))
}

fn states() -> Result<usize> {
    let mut faults = 0;
    let users = KBox::pin_init(PerCpuRefcount::new(GFP_KERNEL), GFP_KERNEL)?;
    let all = Ok(smp::online_cpus().count());
    let atomic = (guard::disable_preemption(), users.kill_and_wait()).1;
    users.resurrect();
    ensure!(faults, atomic == Err(edeadlk()), takers(&users) == all);
    for _ in 0..2 {
        ensure!(
            faults,
            users.kill_and_wait().is_ok(),
            takers(&users) == Ok(0),
            users.kill_and_wait().is_ok(),
            takers(&users) == Ok(0),
            smp::on_each_cpu(|_| users.resurrect()).is_ok(),
            takers(&users) == all,
        );
    }
    Ok(faults)
}

/// Two tasks kill the count while a third holds a reference, resurrects the count, and at last
/// puts the reference in an interrupt.
fn slow_holder() -> Result<usize> {
    let users = KBox::pin_init(PerCpuRefcount::new(GFP_KERNEL), GFP_KERNEL)?;
    let held = KBox::pin_init(new_raw_spinlock_irq!(users.tryget_live()), GFP_KERNEL)?;
    parallel(3, |thread| {
        let mut faults = 0;
        if thread == 0 {
            let mut first = smp::online_cpus().take(1);
            ensure!(faults, until(|| takers(&users) == Ok(0)).is_ok());
            users.resurrect();
            sleep_ms(300);
            ensure!(
                faults,
                takers(&users) == Ok(0),
                first.all(|cpu| smp::on_cpu(cpu, |_| *held.lock() = None).is_ok())
            );
        } else {
            let before = sleeps();
            ensure!(
                faults,
                users.kill_and_wait().is_ok(),
                held.lock().is_none(),
                sleeps() - before <= 4
            );
        }
        faults
    })
}

#[pin_data]
struct Device {
    #[pin]
    users: PerCpuRefcount,
    busy: Atomic<i32>,
    started: Atomic<usize>,
    /// A request that waits for an interrupt on any CPU to complete it.
    #[pin]
    in_flight: RawSpinLockIrq<Option<Option<Reference>>>,
}

impl Device {
    /// Starts a request. It keeps its reference only if `keep` is true.
    fn start(&self, keep: bool) -> Option<Option<Reference>> {
        let reference = self.users.tryget_live()?;
        self.busy.inc(Relaxed);
        Some(keep.then_some(reference))
    }

    fn finish(&self, request: Option<Option<Reference>>) {
        if request.is_some() {
            self.busy.dec(Relaxed);
        }
    }

    /// One step of a task, which does not slow down when it is refused.
    fn submit(&self, keep: bool) {
        (0..200).for_each(|_| drop(self.users.tryget_live()));
        let Some(request) = self.start(keep) else {
            return test_yield();
        };
        match self.started.fetch_inc(Relaxed) % 64 {
            0 => sleep_ms(1),
            _ => test_yield(),
        }
        let earlier = self.in_flight.lock().replace(request);
        self.finish(earlier);
    }

    fn interrupt(&self, keep: bool) {
        self.finish(self.start(keep));
        let request = self.in_flight.lock().take();
        self.finish(request);
    }
}

/// Kills and resurrects a count that tasks, softirqs and hardirqs use. A lost put makes it hang.
///
/// Each round interrupts every CPU twice, and no CPU is idle. On a host with fewer free cores than
/// the guest has CPUs, that can take a third of a second. So no round starts after two minutes.
fn removals(rounds: usize, keep: bool) -> Result<usize> {
    let device = try_pin_init!(Device {
        users <- PerCpuRefcount::new(GFP_KERNEL),
        busy: Atomic::new(0),
        started: Atomic::new(0),
        in_flight <- new_raw_spinlock_irq!(None),
    });
    let device = Arc::pin_init(device, GFP_KERNEL)?;
    let [tasks, soft, hard] = [(); 3].map(|()| device.clone());
    let _softirqs = Interrupts::softirq(2000, move |_| soft.interrupt(keep))?;
    let _hardirqs = Interrupts::hardirq(2000, move |_| hard.interrupt(keep))?;
    let _tasks = crowd(2, move || tasks.submit(keep))?;
    let (mut faults, start) = (0, Instant::<Monotonic>::now());
    for round in 0..rounds {
        if start.elapsed() > Delta::from_secs(120) {
            pr_info!("KTAP note the time ran out after {} rounds\n", round);
            break;
        }
        let before = device.started.load(Relaxed);
        device.users.resurrect();
        until(|| device.started.load(Relaxed) != before)?;
        device.users.kill_and_wait()?;
        faults += usize::from(device.busy.load(Relaxed) != 0 || takers(&device.users)? != 0);
    }
    Ok(faults)
}

/// A CPU takes a reference and goes offline. The count is killed from a hotplug hook, and then
/// again while that CPU is away.
fn offline_cpu() -> Result<usize> {
    let mut faults = 0;
    let users = Arc::pin_init(PerCpuRefcount::new(GFP_KERNEL), GFP_KERNEL)?;
    let last = smp::online_cpus().last().ok_or(ENXIO)?;
    let reference = smp::on_cpu(last, |_| users.tryget_live())?;
    set_last_cpu(false)?;
    drop(reference);
    let killed = users.kill_and_wait();
    set_last_cpu(true)?;
    ensure!(faults, killed.is_ok(), takers(&users) == Ok(0));

    users.resurrect();
    ensure!(faults, takers(&users) == Ok(smp::online_cpus().count()));
    let theirs = users.clone();
    let _hook = hotplug::on_dead(move |_, _| _ = theirs.kill_and_wait())?;
    set_last_cpu(false).and_then(|()| set_last_cpu(true))?;
    ensure!(faults, takers(&users) == Ok(0));
    Ok(faults)
}

pub(super) fn run() {
    faultless("a count can be killed and resurrected", states());
    faultless("killers sleep until the last put", slow_holder());
    let rounds = calibrate(1000, |rounds| removals(rounds, false));
    faultless("no request outlives a kill", removals(rounds, true));
    control("one that puts its reference early does", || {
        removals(rounds, false)
    });
}

pub(super) fn run_with_hotplug() {
    faultless("a kill reaches a CPU that is offline", offline_cpu());
    faultless(
        "no request outlives a kill under hotplug",
        under_hotplug(|| removals(30, true)),
    );
    control("one that puts its reference early does", || {
        under_hotplug(|| removals(30, false))
    });
}
