// SPDX-License-Identifier: GPL-2.0

//! A pool of objects, with a cache for each CPU in front of a depot that all CPUs share.
//!
//! Tasks and softirqs take objects and give them back. When a CPU has gone offline, a hotplug
//! callback moves the objects in its cache to the depot. Each object has a flag that is set while
//! it is in use, so an object that is handed out twice is counted in `errors`.

#![forbid(unsafe_code)]

use katomic::{
    atomic::AtomicFlag, hotplug::Hooks, new_raw_spinlock_irq, prelude::*, smp::CpusGuard,
    spinlock::RawSpinLockIrq, stress::Interrupts,
};
use kernel::{cpu::CpuId, prelude::*, seq_print, sync::Arc};

module! {
    type: ObjectPool,
    name: "object_pool",
    description: "Per-CPU caches of objects over a shared depot",
    license: "GPL",
}

module_parameter!(period_us: u32 = 1000, 100..=1_000_000, "Microseconds between bursts");

const OBJECTS: usize = 256;
const CACHED: usize = 8;

/// Identifies an object by its index in the pool.
type Id = u16;

struct Stack<const N: usize> {
    ids: [Id; N],
    len: usize,
}

impl<const N: usize> Stack<N> {
    const EMPTY: Self = Self {
        ids: [0; N],
        len: 0,
    };

    fn pop(&mut self) -> Option<Id> {
        self.len = self.len.checked_sub(1)?;
        Some(self.ids[self.len])
    }

    /// Pushes `id`, or returns `false` if the stack is full.
    fn push(&mut self, id: Id) -> bool {
        let Some(slot) = self.ids.get_mut(self.len) else {
            return false;
        };
        *slot = id;
        self.len += 1;
        true
    }

    fn move_to<const M: usize>(&mut self, other: &mut Stack<M>, count: usize) {
        for _ in 0..count.min(M - other.len) {
            let Some(id) = self.pop() else { break };
            other.push(id);
        }
    }
}

counter_group! {
    struct Stats { from_cache, from_depot, exhausted, drained, errors }
}

struct Pool {
    caches: DynPerCpu<LocalLock<Stack<CACHED>>>,
    depot: Pin<KBox<RawSpinLockIrq<Stack<OBJECTS>>>>,
    in_use: Pin<KBox<PerCpuCounter>>,
    is_out: [AtomicFlag; OBJECTS],
    stats: Arc<Stats>,
}

impl Pool {
    fn new() -> Result<Arc<Self>> {
        let all = Stack {
            ids: core::array::from_fn(|id| id as Id),
            len: OBJECTS,
        };
        let pool = Self {
            caches: DynPerCpu::new(|_| Ok(LocalLock::new(Stack::EMPTY)), GFP_KERNEL)?,
            depot: KBox::pin_init(new_raw_spinlock_irq!(all), GFP_KERNEL)?,
            in_use: KBox::pin_init(PerCpuCounter::with_batch(0, CACHED as u32), GFP_KERNEL)?,
            is_out: [const { AtomicFlag::new(false) }; OBJECTS],
            stats: Arc::new(Stats::new()?, GFP_KERNEL)?,
        };
        Ok(Arc::new(pool, GFP_KERNEL)?)
    }

    fn take_free(&self) -> Option<Id> {
        // On PREEMPT_RT this fails if another task holds the lock and the caller cannot sleep. The
        // object then comes straight from the depot.
        let Ok(mut cache) = self.caches.lock_bh() else {
            self.stats.from_depot().inc();
            return self.depot.lock().pop();
        };
        if cache.len == 0 {
            self.stats.from_depot().inc();
            self.depot.lock().move_to(&mut cache, CACHED / 2);
        } else {
            self.stats.from_cache().inc();
        }
        cache.pop()
    }

    fn get(&self) -> Option<Id> {
        let Some(id) = self.take_free() else {
            self.stats.exhausted().inc();
            return None;
        };
        if self.is_out[usize::from(id)].xchg(true, Acquire) {
            self.stats.errors().inc();
        }
        self.in_use.add(1);
        Some(id)
    }

    fn put(&self, id: Id) {
        self.in_use.add(-1);
        self.is_out[usize::from(id)].store(false, Release);
        let Ok(mut cache) = self.caches.lock_bh() else {
            self.depot.lock().push(id);
            return;
        };
        if cache.len == CACHED {
            cache.move_to(&mut self.depot.lock(), CACHED / 2);
        }
        cache.push(id);
    }

    /// Takes more objects than a cache holds, and gives them back.
    fn burst(&self) {
        let ids = [(); CACHED + 3].map(|()| self.get());
        ids.into_iter().flatten().for_each(|id| self.put(id));
    }

    /// Moves the objects in an offline CPU's cache to the depot.
    fn drain(&self, cpus: &CpusGuard, cpu: CpuId) {
        if let Ok(mut cache) = self.caches.lock_offline(cpus, cpu) {
            self.stats.drained().add(cache.len as isize);
            cache.move_to(&mut self.depot.lock(), CACHED);
        }
    }

    /// Counts the objects that are still in the caches of offline CPUs. There should be none.
    fn stranded(&self) -> Result<usize> {
        let cpus = smp::cpus_read_lock()?;
        let caches = smp::possible_cpus().flat_map(|cpu| self.caches.lock_offline(&cpus, cpu));
        Ok(caches.map(|cache| cache.len).sum())
    }
}

impl Drop for Pool {
    /// Checks that each object is in a cache or in the depot exactly once, and logs the result.
    fn drop(&mut self) {
        let mut seen = [0u8; OBJECTS];
        let mut count = |ids: &[Id]| {
            for &id in ids {
                seen[usize::from(id)] = seen[usize::from(id)].saturating_add(1);
            }
        };
        for (_cpu, cache) in self.caches.iter_mut() {
            let cache = cache.get_mut().get_mut();
            count(&cache.ids[..cache.len]);
        }
        let depot = self.depot.lock();
        count(&depot.ids[..depot.len]);
        drop(depot);

        let lost = seen.iter().filter(|&&times| times == 0).count();
        let doubled = seen.iter().filter(|&&times| times > 1).count();
        let (in_use, errors) = (self.in_use.sum(), self.stats.errors().sum());
        pr_info!("lost {lost} doubled {doubled} in use {in_use} errors {errors}\n");
    }
}

fn export(pool: &Arc<Pool>) -> Result<Dir> {
    let mut dir = Dir::new(c"object_pool")?;
    counters::export(&pool.stats, &mut dir)?;

    let this = pool.clone();
    dir.read_only(c"in_use", move |out| {
        seq_print!(out, "{}\n", this.in_use.sum())
    })?;

    let this = pool.clone();
    dir.read_only(c"stranded", move |out| match this.stranded() {
        Ok(count) => seq_print!(out, "{count}\n"),
        Err(error) => seq_print!(out, "{error:?}\n"),
    })?;
    Ok(dir)
}

struct ObjectPool {
    _dir: Dir,
    _tasks: Threads,
    _softirqs: Interrupts,
    _hooks: Hooks,
}

impl kernel::Module for ObjectPool {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let pool = Pool::new()?;
        let [dead, task, softirq] = [(); 3].map(|()| pool.clone());
        Ok(Self {
            _hooks: hotplug::on_dead(move |cpus, cpu| dead.drain(cpus, cpu))?,
            _tasks: Threads::periodic(c"object_pool", period_us.value(), move || task.burst())?,
            _softirqs: Interrupts::softirq(period_us.value(), move |_| softirq.burst())?,
            _dir: export(&pool)?,
        })
    }
}
