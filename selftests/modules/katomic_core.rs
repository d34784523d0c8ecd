// SPDX-License-Identifier: GPL-2.0

//! Lets `katomic_driver` use this module's services, and keeps the handles of that module's
//! services after it has been unloaded.

#[path = "pair/bus.rs"]
mod bus;

use bus::{Bus, Left, Ring};
use katomic::{
    atomic::Atomic, debugfs::Dir, hotplug, new_raw_spinlock_irq, smp, timer::PeriodicTimer, work,
};
use kernel::{cpu::CpuId, new_mutex, prelude::*, seq_print, sync::Arc, workqueue};

module! {
    type: Core,
    name: "katomic_core",
    description: "Shares its services with another module",
    license: "GPL",
}

#[pin_data]
struct Nothing {
    #[pin]
    work: workqueue::Work<Self>,
}

kernel::impl_has_work! { impl HasWork<Self> for Nothing { self.work } }

impl workqueue::WorkItem for Nothing {
    type Pointer = Arc<Self>;

    fn run(_this: Arc<Self>) {}
}

/// Calls a method of each handle that has one, and then drops the handles, all but `work` under a
/// spinlock. Returns how many of the calls failed with `ENODEV`.
fn use_and_drop(mut left: Left) -> Result<usize> {
    let item = Arc::pin_init(
        pin_init!(Nothing { work <- kernel::new_work!() }),
        GFP_KERNEL,
    )?;
    left.work.this_cpu_inc();
    let errors = [
        left.timer.set_period_ms(1).err(),
        left.dir.read_only(c"late", |_| ()).err(),
        left.dir.subdir(c"later").err(),
        left.queue.queue_work_on(CpuId::current(), item).err(),
        left.work.queue().err(),
    ];
    // Dropping a `PerCpuWork` frees its per-CPU memory, which is not allowed under a raw spinlock.
    drop(left.work);
    let lock = KBox::pin_init(new_raw_spinlock_irq!(()), GFP_KERNEL)?;
    let held = lock.lock();
    drop((left.timer, left.dir, left.queue, left.hooks, left.threads));
    drop(held);
    Ok(errors
        .iter()
        .filter(|&&error| error == Some(ENODEV))
        .count())
}

struct Core {
    _control: Dir,
}

impl kernel::Module for Core {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let ring = pin_init!(Ring {
            driver <- new_mutex!(None),
            inside: Atomic::new(0),
            refused: Atomic::new(0),
            done: Atomic::new(0),
        });
        let ring = Arc::pin_init(ring, GFP_KERNEL)?;
        let own = ring.clone();
        let poll = PeriodicTimer::new(move || {
            let driver = own.driver.lock().take();
            match driver {
                Some(driver) => own.pause(&driver),
                None => bus::sleep_ms(100),
            }
        })?;
        poll.set_period_ms(1)?;

        let mut control = Dir::new(c"katomic_core")?;
        let (dir, queue) = (control.subdir(c"bus")?, work::Queue::new(c"katomic_core")?);
        let bus = pin_init!(Bus {
            poll,
            ring,
            queue,
            lock_cpus: smp::cpus_read_lock,
            register: || hotplug::on_dead(|_, _| ()).map(drop),
            dir <- new_mutex!(dir),
            left <- new_mutex!(None),
        });
        let bus = Arc::pin_init(bus, GFP_KERNEL)?;
        // SAFETY: Only `katomic_driver` reads the variable. It depends on this module, so it cannot
        // be loaded until this `init` has returned.
        unsafe { bus::test_shared_bus = Arc::as_ptr(&bus).cast() };

        let shared = bus.clone();
        control.write_only(c"add", 1..=1, move |_| {
            let mut left = shared.left.lock();
            let dir = &mut Option::as_mut(&mut left).ok_or(ENOENT)?.dir;
            dir.read_only(c"core", |out| seq_print!(out, "core\n"))
        })?;
        control.read_only(c"refusals", move |out| {
            let left = bus.left.lock().take();
            seq_print!(out, "{:?}\n", left.map(use_and_drop));
        })?;
        Ok(Self { _control: control })
    }
}
