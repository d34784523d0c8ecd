// SPDX-License-Identifier: GPL-2.0

//! A device that has only a few tags for its requests. A thread that finds no free tag sleeps
//! until another thread frees one.

#![forbid(unsafe_code)]

use katomic::{
    percpu::{Tag, TagAllocator},
    prelude::*,
};
use kernel::{
    prelude::*,
    seq_print,
    sync::Arc,
    time::{delay::fsleep, Delta},
};

module! {
    type: TagPool,
    name: "tag_pool",
    description: "Hands out tags, and sleeps when none is free",
    license: "GPL",
}

module_parameter!(tags: u32 = 2, 1..=4096, "Requests that may be in flight");

counter_group! {
    struct Stats { requests, waits, errors }
}

#[pin_data]
struct Device {
    #[pin]
    allocator: TagAllocator,
    /// For each tag, the number of requests that are using it. More than one is counted in
    /// `errors`.
    users: KVec<Atomic<u32>>,
    stats: Arc<Stats>,
}

impl Device {
    fn new(count: usize) -> Result<Arc<Self>> {
        let mut users = KVec::new();
        for _ in 0..count {
            users.push(Atomic::new(0), GFP_KERNEL)?;
        }
        let init = try_pin_init!(Self {
            allocator <- TagAllocator::new(count, GFP_KERNEL),
            users,
            stats: Arc::new(Stats::new()?, GFP_KERNEL)?,
        });
        Arc::pin_init(init, GFP_KERNEL)
    }

    /// `get` alone would do, if this did not count the waits.
    fn get_tag(&self) -> Result<Tag<'_>> {
        if let Some(tag) = self.allocator.try_get() {
            return Ok(tag);
        }
        self.stats.waits().inc();
        self.allocator.get()
    }

    fn request(&self) {
        // `get_tag` fails when the module is unloaded, because dropping `Threads` ends its threads'
        // interruptible waits.
        let Ok(tag) = self.get_tag() else { return };
        let users = &self.users[tag.index()];
        if users.fetch_inc(Relaxed) != 0 {
            self.stats.errors().inc();
        }
        fsleep(Delta::from_millis(2));
        users.dec(Relaxed);
        // This frees the tag, and wakes one thread that waits.
        drop(tag);
        self.stats.requests().inc();
    }
}

struct TagPool {
    _dir: Dir,
    _threads: Threads,
}

impl kernel::Module for TagPool {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let device = Device::new(tags.value() as usize)?;
        let mut dir = Dir::new(c"tag_pool")?;
        counters::export(&device.stats, &mut dir)?;

        let this = device.clone();
        dir.read_only(c"in_flight", move |out| {
            for (tag, users) in this.users.iter().enumerate() {
                if users.load(Relaxed) != 0 {
                    seq_print!(out, "{}\n", tag);
                }
            }
        })?;
        Ok(Self {
            _dir: dir,
            _threads: Threads::periodic(c"tag_pool", 1000, move || device.request())?,
        })
    }
}
