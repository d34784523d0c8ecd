// SPDX-License-Identifier: GPL-2.0

//! Modules in trouble: one that panics, is slow, fails to load or floods a workqueue must harm
//! nothing but itself. `selftests/guest/trouble.sh` and `selftests/host/oops.sh` drive these.

use crate::{
    report::{control, faultless},
    support::*,
};
use katomic::{
    prelude::*,
    wait::{wait_var_event, wake_up_var},
    work::PerCpuWork,
};
use kernel::{cpu::CpuId, new_mutex, prelude::*, seq_print, sync::Arc, workqueue};

/// Panics when it is dropped.
struct Bomb;

impl Drop for Bomb {
    fn drop(&mut self) {
        panic!("on purpose");
    }
}

/// Exports a file that panics in the way that is written to it, each with other records in the
/// registry.
pub(crate) fn export_panics() -> Result<Dir> {
    let mut dir = Dir::new(c"katomic_trouble")?;
    dir.write_only(c"panic", 1..=6, |way| {
        match way {
            1 => drop(Bomb),
            2 => smp::with_cpus_read_lock(|_| drop(Bomb))?,
            3 => {
                let bomb = Bomb;
                drop(hotplug::on_dead(move |_, _| _ = &bomb)?);
            }
            4 => {
                static KEY: Atomic<u32> = Atomic::new(0);
                // The first test of the condition comes before the task joins the wait queue.
                let mut bombs = [None, Some(Bomb)].into_iter();
                wait_var_event(&KEY, || bombs.next().is_none())?;
            }
            5 => {
                define_per_cpu!(static LOCK: LocalLock<()>);
                LOCK.with_cpu(CpuId::current(), |()| drop(Bomb))?;
            }
            _ => {
                let first = Atomic::new(true);
                let step = move || {
                    if first.xchg(false, Relaxed) {
                        drop(Bomb);
                    }
                };
                core::mem::forget(Threads::periodic(c"katomic_bomb", 100_000, step)?);
            }
        }
        Ok(())
    })?;
    // Wakes every one of the kernel's hashed wait queues.
    dir.write_only(c"wake", 1..=1, |_| {
        (0..10_000).for_each(|key| wake_up_var(&core::ptr::without_provenance::<u8>(key)));
        Ok(())
    })?;
    Ok(dir)
}

#[pin_data]
struct SlowItem {
    #[pin]
    work: workqueue::Work<Self>,
}

kernel::impl_has_work! { impl HasWork<Self> for SlowItem { self.work } }

impl workqueue::WorkItem for SlowItem {
    type Pointer = Arc<Self>;

    /// Returns once the test has taken the last CPU offline, which needs nothing of this module.
    fn run(_: Arc<Self>) {
        while smp::possible_cpus().last().is_some_and(smp::is_online) {
            sleep_ms(20);
        }
    }
}

/// Queues a slow item, and drops the queue.
pub(crate) fn queue_slow_item() -> Result {
    let item = Arc::pin_init(
        pin_init!(SlowItem { work <- kernel::new_work!() }),
        GFP_KERNEL,
    )?;
    let first = smp::online_cpus().next().ok_or(ENXIO)?;
    let queued = work::Queue::new(c"katomic_slow")?.queue_work_on(first, item)?;
    queued.or(Err(EBUSY))
}

const ITEMS: u32 = 200;

type Batches = PerCpuWork<LocalLock<u32>>;

/// Work items whose handlers count themselves, and how often two in a row had different workers.
struct Flood {
    items: KVec<Batches>,
    tally: Arc<[Atomic<u32>; 3]>,
}

impl Flood {
    fn new(flush: fn(&Batches, CpuId) -> Result<u32>) -> Result<Self> {
        let (mut items, tally) = (
            KVec::new(),
            Arc::new(<[Atomic<u32>; 3]>::default(), GFP_KERNEL)?,
        );
        for _ in 0..ITEMS {
            let tally = tally.clone();
            let handler = move |batches: &Batches, cpu| {
                let [done, changes, worker] = &*tally;
                let pid = current!().pid() as u32;
                changes.add((worker.xchg(pid, Relaxed) != pid).into(), Relaxed);
                done.add(flush(batches, cpu).is_ok().into(), Relaxed);
            };
            items.push(
                PerCpuWork::new(DynPerCpu::zeroed(GFP_KERNEL)?, handler)?,
                GFP_KERNEL,
            )?;
        }
        Ok(Self { items, tally })
    }

    /// Runs every item on the first CPU. Returns how often the worker changed.
    fn run(&self) -> Result<u32> {
        let [done, changes, _] = &*self.tally;
        done.store(0, Relaxed);
        let first = smp::online_cpus().next().ok_or(ENXIO)?;
        smp::on_cpu(first, |_| {
            self.items
                .iter()
                .try_for_each(|item| item.queue().map(drop))
        })??;
        until(|| (sleep_ms(10), done.load(Relaxed) == ITEMS).1)?;
        Ok(changes.xchg(0, Relaxed))
    }
}

fn many_workers(flush: fn(&Batches, CpuId) -> Result<u32>) -> Result<usize> {
    Ok(usize::from(Flood::new(flush)?.run()? > ITEMS / 4))
}

/// Holds the hotplug lock while it pauses a timer whose closure takes that lock too, and a mutex
/// before and after. That cannot deadlock, so lockdep must not report it.
fn pause_under_the_hotplug_lock() -> Result<usize> {
    let calls = Arc::pin_init(new_mutex!(0u32), GFP_KERNEL)?;
    let shared = calls.clone();
    let timer = PeriodicTimer::new(move || {
        drop(shared.lock());
        _ = work::schedule_on_each_cpu(|_| ());
        _ = hotplug::on_dead(|_, _| ());
        *shared.lock() += 1;
    })?;
    timer.set_period_ms(1)?;
    until(|| *calls.lock() >= 2)?;
    until(|| smp::with_cpus_read_lock(|_| timer.set_period_ms(0)) == Ok(Ok(()))).map(|()| 0)
}

/// Holds the hotplug lock while it pauses a timer whose closure takes a mutex, under which the
/// hotplug lock is taken. That can deadlock, so lockdep must report it.
pub(crate) fn pause_in_a_cycle() -> Result {
    let calls = Arc::pin_init(new_mutex!(0u32), GFP_KERNEL)?;
    let shared = calls.clone();
    let timer = PeriodicTimer::new(move || {
        _ = smp::cpus_read_lock();
        *shared.lock() += 1;
    })?;
    timer.set_period_ms(1)?;
    until(|| *calls.lock() != 0)?;
    drop((calls.lock(), smp::cpus_read_lock()?));
    smp::with_cpus_read_lock(|_| timer.set_period_ms(0).or(Ok(())))?
}

fn refused_open() -> Result<usize> {
    let mut dir = Dir::new(c"katomic_trouble")?;
    dir.read_only(c"file", |_| ())?;
    // SAFETY: The file exists until `dir` is dropped, and the module is in its `init`.
    Ok(usize::from(unsafe { test_refused_open_uses_module() }))
}

/// Starts threads that sleep on their own instances, and a hook that runs a flood of work items
/// while a CPU goes offline. Reading `served` gives each thread one request.
pub(crate) fn export_hotplug() -> Result<Dir> {
    define_per_cpu!(static PENDING: Atomic<u32>);
    static FLOODS: Atomic<u32> = Atomic::new(0);

    faultless(
        "a refused open leaves nothing of the module to the VFS",
        refused_open(),
    );
    faultless(
        "a closure may be paused under the hotplug lock",
        pause_under_the_hotplug_lock(),
    );
    faultless(
        "handlers that call with_cpu share a few workers",
        many_workers(|batches, cpu| batches.with_cpu(cpu, core::mem::take)),
    );
    control("handlers that wait for another item do not", || {
        many_workers(|_, cpu| work::work_on_cpu(cpu, |_| 0))
    });

    let threads = Threads::spawn_with_cpu(c"consumer", |cpu| {
        let Some(pending) = PENDING.remote(cpu) else {
            return;
        };
        if wait_var_event(pending, || pending.load(Relaxed) != 0).is_ok() {
            pending.dec(Relaxed);
        }
    })?;
    let mut started = KVec::new();
    smp::online_cpus().try_for_each(|cpu| started.push(cpu, GFP_KERNEL))?;
    let flood = Flood::new(|batches, cpu| batches.with_cpu(cpu, core::mem::take))?;
    let hooks = hotplug::on_dead(move |_, _| FLOODS.add(flood.run().is_ok().into(), Relaxed))?;

    let mut dir = Dir::new(c"katomic_trouble")?;
    dir.read_only(c"floods", |out| {
        seq_print!(out, "{}\n", FLOODS.load(Relaxed))
    })?;
    dir.read_only(c"served", move |out| {
        let _kept = (&threads, &hooks);
        let served = started
            .iter()
            .filter_map(|&cpu| PENDING.remote(cpu))
            .filter(|pending| {
                pending.store_release_wake_up(1);
                until(|| pending.load(Relaxed) == 0).is_ok()
            });
        seq_print!(out, "{}\n", served.count());
    })?;
    Ok(dir)
}
