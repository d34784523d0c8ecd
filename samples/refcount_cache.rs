// SPDX-License-Identifier: GPL-2.0

//! A list of reference-counted objects under a spinlock, like the kernel's neighbour cache.
//!
//! A thread on each CPU looks objects up, uses them and drops its references, while a periodic
//! timeout unlinks them from the list. The list holds one reference to each object on it. Whoever
//! drops the last reference destroys the object, and must hold the lock to do so. A thread
//! therefore uses `dec_and_lock`. The timeout holds the lock already, so it uses `dec_and_test`.
//!
//! The objects come from a fixed pool, so a wrong count shows up in `errors` instead of as a use
//! after free.

#![forbid(unsafe_code)]

use katomic::prelude::*;
use kernel::{
    new_spinlock,
    prelude::*,
    seq_print,
    sync::{Arc, SpinLock},
};

module! {
    type: RefcountCache,
    name: "refcount_cache",
    description: "Reference-counted objects with dec_and_test, dec_and_lock and bit flags",
    license: "GPL",
}

const KEYS: usize = 4;
const POOL: usize = 16;
const TIMEOUT_MS: u32 = 1;

/// The object has been created and not yet destroyed.
const LIVE: Bit<0> = Bit;
/// The object is on the list.
const ACTIVE: Bit<1> = Bit;

counter_group! {
    struct Stats {
        created,
        destroyed,
        /// Completed rounds of lookup, use and drop.
        operations,
        /// How often a thread dropped an object's last reference.
        last_by_dec_and_lock,
        /// How often the timeout dropped an object's last reference.
        last_by_dec_and_test,
        /// How often an object was used after its destruction, destroyed twice, or destroyed while
        /// it was still on the list.
        errors,
    }
}

#[derive(Default)]
struct Object {
    refs: Atomic<i32>,
    flags: BitWord,
    key: Atomic<usize>,
}

/// The active list and the free list, as indices into the pool. An object is on at most one of
/// them, so both are linked through `next`.
struct Lists {
    active: Option<usize>,
    free: Option<usize>,
    next: [Option<usize>; POOL],
}

impl Lists {
    fn new() -> Self {
        Self {
            active: None,
            free: Some(0),
            next: core::array::from_fn(|index| Some(index + 1).filter(|&next| next < POOL)),
        }
    }
}

#[pin_data]
struct Cache {
    pool: [Object; POOL],
    #[pin]
    lists: SpinLock<Lists>,
    next_key: Atomic<usize>,
    stats: Arc<Stats>,
}

impl Cache {
    fn new(stats: Arc<Stats>) -> Result<Arc<Self>> {
        let init = pin_init!(Self {
            pool: Default::default(),
            lists <- new_spinlock!(Lists::new()),
            next_key: Atomic::new(0),
            stats,
        });
        Arc::pin_init(init, GFP_KERNEL)
    }

    fn check(&self, holds: bool) {
        if !holds {
            self.stats.errors().inc();
        }
    }

    /// Takes a reference to the object for `key`, which it creates if necessary, and returns the
    /// object's index. Returns `None` if the pool has no free object.
    fn lookup(&self, key: usize) -> Option<usize> {
        let mut lists = self.lists.lock();
        let found = core::iter::successors(lists.active, |&index| lists.next[index])
            .find(|&index| self.pool[index].key.load(Relaxed) == key);
        let index = found.or_else(|| self.create(&mut lists, key))?;
        // The list's own reference keeps the count above zero.
        self.pool[index].refs.inc(Relaxed);
        Some(index)
    }

    fn create(&self, lists: &mut Lists, key: usize) -> Option<usize> {
        let index = lists.free?;
        lists.free = lists.next[index];
        lists.next[index] = lists.active.replace(index);

        let object = &self.pool[index];
        object.key.store(key, Relaxed);
        object.refs.store(1, Relaxed);
        object.flags.set_bit(LIVE);
        object.flags.set_bit(ACTIVE);
        self.stats.created().inc();
        Some(index)
    }

    fn destroy(&self, lists: &mut Lists, index: usize) {
        let flags = &self.pool[index].flags;
        let is_due = !flags.test_bit(ACTIVE) && flags.test_and_clear_bit(LIVE);
        self.check(is_due);
        if is_due {
            lists.next[index] = lists.free.replace(index);
            self.stats.destroyed().inc();
        }
    }

    fn put(&self, index: usize) {
        if let Some(mut lists) = self.pool[index].refs.dec_and_lock(&self.lists) {
            self.stats.last_by_dec_and_lock().inc();
            self.destroy(&mut lists, index);
        }
    }

    /// Unlinks every object, and drops the list's references.
    fn expire(&self) {
        let mut lists = self.lists.lock();
        while let Some(index) = lists.active {
            lists.active = lists.next[index];
            let object = &self.pool[index];
            object.flags.clear_bit(ACTIVE);
            // The decrement is fully ordered, so whoever drops the last reference sees that
            // `ACTIVE` is clear.
            if object.refs.dec_and_test(Full) {
                self.stats.last_by_dec_and_test().inc();
                self.destroy(&mut lists, index);
            }
        }
    }

    fn operate(&self) {
        let key = self.next_key.fetch_inc(Relaxed) % KEYS;
        if let Some(index) = self.lookup(key) {
            let object = &self.pool[index];
            for _ in 0..8 {
                self.check(object.flags.test_bit(LIVE) && object.key.load(Relaxed) == key);
            }
            self.put(index);
            self.stats.operations().inc();
        }
    }

    fn live(&self) -> usize {
        self.pool
            .iter()
            .filter(|object| object.flags.test_bit(LIVE))
            .count()
    }
}

/// Empties the cache and logs the totals when it is dropped.
struct Drain(Arc<Cache>);

impl Drop for Drain {
    fn drop(&mut self) {
        let Self(cache) = self;
        cache.expire();
        pr_info!(
            "created {} destroyed {} live {} errors {}\n",
            cache.stats.created().sum(),
            cache.stats.destroyed().sum(),
            cache.live(),
            cache.stats.errors().sum()
        );
    }
}

/// Rust drops the fields in this order, so the files, the threads and the timeout are gone before
/// `Drain` empties the cache.
struct RefcountCache {
    _dir: Dir,
    _threads: Threads,
    _timeout: PeriodicTimer,
    _drain: Drain,
}

impl kernel::Module for RefcountCache {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let stats = Arc::new(Stats::new()?, GFP_KERNEL)?;
        let cache = Cache::new(stats.clone())?;

        let mut dir = Dir::new(c"refcount_cache")?;
        katomic::counters::export(&stats, &mut dir)?;
        let this = cache.clone();
        dir.read_only(c"live", move |out| seq_print!(out, "{}\n", this.live()))?;

        let this = cache.clone();
        let timeout = PeriodicTimer::new(move || this.expire())?;
        timeout.set_period_ms(TIMEOUT_MS)?;

        let this = cache.clone();
        Ok(Self {
            _dir: dir,
            _threads: Threads::spawn(c"refcount", move || this.operate())?,
            _timeout: timeout,
            _drain: Drain(cache),
        })
    }
}
