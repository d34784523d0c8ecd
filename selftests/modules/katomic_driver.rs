// SPDX-License-Identifier: GPL-2.0

//! Uses the services of `katomic_core` while it loads. It leaves debugfs files, queued work and
//! service handles with that module, to test what becomes of them when this one is unloaded.

#[path = "pair/bus.rs"]
mod bus;
mod report;

use bus::{sleep_ms, Bus, Left};
use katomic::{
    atomic::{Acquire, Atomic, Relaxed},
    debugfs::Dir,
    hotplug,
    kthread::Threads,
    local::Local,
    percpu::DynPerCpu,
    smp,
    timer::PeriodicTimer,
    work,
};
use kernel::{cpu::CpuId, prelude::*, seq_print, sync::Arc, time::Delta, workqueue};
use report::check;

module! {
    type: Driver,
    name: "katomic_driver",
    description: "Uses another module's services",
    license: "GPL",
}

katomic::module_parameter!(only_queue: bool = false, "Only queue work, and make no service");
katomic::module_parameter!(at_exit: bool = false, "Do nothing but queue work in exit");
katomic::module_parameter!(fail: bool = false, "Fail init at its end");

fn bus() -> &'static Bus {
    // SAFETY: The `init` of `katomic_core` stored the address of its `Bus` in the variable. It
    // keeps the bus until it is unloaded, which cannot happen while this module depends on it.
    unsafe { &*bus::test_shared_bus.cast() }
}

/// A work item that queues itself again on the workqueue of `katomic_core`, until that fails.
#[pin_data]
struct Again {
    #[pin]
    work: workqueue::Work<Self>,
}

kernel::impl_has_work! { impl HasWork<Self> for Again { self.work } }

impl workqueue::WorkItem for Again {
    type Pointer = Arc<Self>;

    fn run(this: Arc<Self>) {
        sleep_ms(300);
        if bus().queue.queue_work_on(CpuId::current(), this).err() == Some(ENODEV) {
            pr_info!("the work was stopped\n");
        }
    }
}

/// Makes a timer of each module pause the other one from its closure. Returns how many of the two
/// calls failed.
fn pause_each_other() -> Result<u32> {
    let (ring, once) = (&bus().ring, Atomic::new(true));
    for count in [&ring.inside, &ring.refused, &ring.done] {
        count.store(0, Relaxed);
    }
    let timer = PeriodicTimer::new(move || {
        if once.xchg(false, Relaxed) {
            ring.pause(&bus().poll);
        }
    })?;
    let timer = Arc::new(timer, GFP_KERNEL)?;
    timer.set_period_ms(1)?;
    *ring.driver.lock() = Some(timer.clone());
    while ring.done.load(Acquire) < 2 {
        sleep_ms(5);
    }
    Ok(ring.refused.load(Relaxed))
}

/// Returns whether the copy of katomic in `katomic_core` knows that this task holds the hotplug
/// lock. If it does, it refuses to register a hook.
fn core_sees_hold() -> bool {
    (bus().register)().is_err()
}

fn share_the_hotplug_lock() -> Result<bool> {
    let ours = smp::cpus_read_lock()?;
    let seen = core_sees_hold();
    let theirs = (bus().lock_cpus)()?;
    drop(ours);
    let kept = core_sees_hold();
    drop(theirs);
    let in_work = work::work_on_cpu(CpuId::current(), |_| core_sees_hold())?;
    Ok(seen && kept && in_work && !core_sees_hold())
}

fn leave_handles() -> Result {
    let timer = PeriodicTimer::new(|| sleep_ms(20))?;
    timer.set_period_ms(1)?;
    let again = |work: &work::PerCpuWork<Local>, _| _ = work.queue_delayed(Delta::from_millis(20));
    let work = work::PerCpuWork::new(DynPerCpu::zeroed(GFP_KERNEL)?, again)?;
    work.queue()?;
    let left = Left {
        timer,
        dir: Dir::new(c"katomic_driver")?,
        queue: work::Queue::new(c"katomic_driver")?,
        work,
        hooks: hotplug::register(|_| Ok(()), |_| ())?,
        threads: Threads::periodic(c"pair", 20_000, || ())?,
    };
    let earlier = bus().left.lock().replace(left);
    drop(earlier);
    Ok(())
}

fn queue_work() -> Result {
    let item = Arc::pin_init(pin_init!(Again { work <- kernel::new_work!() }), GFP_KERNEL)?;
    bus().queue.queue_work_on(CpuId::current(), item).map(drop)
}

struct Driver;

impl Drop for Driver {
    fn drop(&mut self) {
        if at_exit.value() {
            let _ = queue_work();
        }
    }
}

impl kernel::Module for Driver {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        if at_exit.value() {
            return Ok(Self);
        }
        queue_work()?;
        if !only_queue.value() {
            check(
                "a driver sets the period of the core's timer",
                bus().poll.set_period_ms(2).is_ok(),
            );
            check(
                "of two modules' closures that pause each other, one is refused",
                pause_each_other() == Ok(1),
            );
            bus().poll.set_period_ms(1)?;
            check(
                "two modules share one hold of the hotplug lock",
                share_the_hotplug_lock() == Ok(true),
            );
            report::end();

            let mut dir = bus().dir.lock();
            dir.read_only(c"driver", |out| seq_print!(out, "driver\n"))?;
            core::mem::forget(dir.subdir(c"device")?);
            drop(dir);
            leave_handles()?;
        }
        if fail.value() {
            return Err(EIO);
        }
        Ok(Self)
    }
}
