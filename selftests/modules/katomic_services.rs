// SPDX-License-Identifier: GPL-2.0

//! Uses each per-CPU service while it loads, so that `alloc_failure.sh` can make each of their
//! allocations fail. With the parameter `leak`, it leaks the services that call its code later.

#![forbid(unsafe_code)]

use core::mem::forget;
use katomic::{
    atomic::{Atomic, Relaxed},
    debugfs::Dir,
    hotplug,
    percpu::{DynPerCpu, Shared},
    smp, work,
};
use kernel::{
    new_mutex,
    prelude::*,
    seq_print,
    sync::Arc,
    time::{delay::fsleep, Delta},
    workqueue::{impl_has_work, new_work, Work, WorkItem},
};

module! {
    type: Services,
    name: "katomic_services",
    description: "One of each of katomic's per-CPU services",
    license: "GPL",
}

katomic::module_parameter!(leak: bool = false, "Leak the services, with work that never ends");

/// The CPU for which the online hook fails, or `u32::MAX` for none.
static REFUSED: Atomic<u32> = Atomic::new(u32::MAX);
static ONLINE: Atomic<i32> = Atomic::new(0);
static DEATHS: Atomic<i32> = Atomic::new(0);

/// A work item that, with the parameter `leak`, queues itself again until that fails.
#[pin_data]
struct Again {
    #[pin]
    work: Work<Self>,
    queue: work::Queue,
}

impl_has_work! { impl HasWork<Self> for Again { self.work } }

impl Again {
    fn queue(this: &Arc<Self>) -> Result {
        let cpu = smp::online_cpus().next().ok_or(ENXIO)?;
        this.queue.queue_work_on(cpu, this.clone()).map(drop)
    }
}

impl WorkItem for Again {
    type Pointer = Arc<Self>;

    fn run(this: Arc<Self>) {
        if leak.value() {
            fsleep(Delta::from_millis(50));
            if Self::queue(&this) == Err(ENODEV) {
                pr_info!("the work was stopped\n");
            }
        }
    }
}

struct Services {
    _dir: Dir,
    _hooks: KVec<hotplug::Hooks>,
}

fn count_cpus() -> Result<hotplug::Hooks> {
    use katomic::guard::Pinned;

    hotplug::register(
        |here| {
            if here.cpu().as_u32() == REFUSED.load(Relaxed) {
                return Err(EIO);
            }
            ONLINE.inc(Relaxed);
            Ok(())
        },
        |_| {
            if ONLINE.dec_return(Relaxed) == 0 {
                pr_info!("every CPU was undone\n");
            }
        },
    )
}

impl kernel::Module for Services {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let owner = |_cpu| Shared::pin_init(new_mutex!(0u32));
        let locks = DynPerCpu::pin_init(owner, GFP_KERNEL)?;
        work::schedule_on_each_cpu(|here| *locks.get_with(here).lock() += 1)?;

        let queue = work::Queue::new(c"katomic_services")?;
        Again::queue(&Arc::pin_init(
            pin_init!(Again { work <- new_work!(), queue }),
            GFP_KERNEL,
        )?)?;

        let mut hooks = KVec::with_capacity(2, GFP_KERNEL)?;
        hooks.push(count_cpus()?, GFP_KERNEL)?;
        // The hook runs under the hotplug lock, and may still call `cpus_read_lock`.
        let died = |_: &_, cpu| {
            let nested = smp::cpus_read_lock().is_ok();
            DEATHS.add(i32::from(nested && !smp::is_online(cpu)), Relaxed);
        };
        hooks.push(hotplug::on_dead(died)?, GFP_KERNEL)?;
        if leak.value() {
            hooks.drain_all().for_each(forget);
        }

        let mut dir = Dir::new(c"katomic_services")?;
        dir.read_only(c"counts", |out| {
            seq_print!(out, "{} {}\n", ONLINE.load(Relaxed), DEATHS.load(Relaxed));
        })?;
        dir.write_only(c"refuse", 0..=u32::MAX, |cpu| {
            REFUSED.store(cpu, Relaxed);
            Ok(())
        })?;
        Ok(Self {
            _dir: dir,
            _hooks: hooks,
        })
    }
}
