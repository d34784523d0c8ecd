// SPDX-License-Identifier: GPL-2.0

//! A device that has only a few tags for its requests, and allocates them from a bitmap. A thread
//! that finds no free tag sleeps until another thread releases one.

#![forbid(unsafe_code)]

use katomic::{
    bitops::{BitmapView, DynBitmap, Found},
    prelude::*,
    wait::{wait_var_event, wake_up_var},
};
use kernel::{
    cpu::CpuId,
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

/// A bit that a search has found in the bitmap. It is known to be in range, so operations on it
/// cannot fail.
type Tag<'a> = Found<'a, BitmapView<'static>>;

struct Device {
    tags: DynBitmap,
    /// For each tag, the number of requests that are using it. More than one is counted in
    /// `errors`.
    users: KVec<Atomic<u32>>,
    stats: Arc<Stats>,
}

impl Device {
    fn new(count: usize) -> Result<Self> {
        let mut users = KVec::new();
        for _ in 0..count {
            users.push(Atomic::new(0), GFP_KERNEL)?;
        }
        Ok(Self {
            tags: DynBitmap::new(count, GFP_KERNEL)?,
            users,
            stats: Arc::new(Stats::new()?, GFP_KERNEL)?,
        })
    }

    fn get_tag(&self) -> Result<Tag<'_>> {
        // The CPU's number is only a hint of where to start, so that CPUs seldom race for one bit.
        let claim = || {
            self.tags
                .find_and_set_bit_lock(CpuId::current().as_u32() as usize)
        };
        let mut tag = claim();
        if tag.is_none() {
            self.stats.waits().inc();
            wait_var_event(&self.tags, || {
                tag = claim();
                tag.is_some()
            })?;
        }
        tag.ok_or(EBUSY)
    }

    fn put_tag(&self, tag: Tag<'_>) {
        tag.clear_bit_unlock();
        wake_up_var(&self.tags);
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
        self.put_tag(tag);
        self.stats.requests().inc();
    }
}

struct TagPool {
    _dir: Dir,
    _threads: Threads,
}

impl kernel::Module for TagPool {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let device = Arc::new(Device::new(tags.value() as usize)?, GFP_KERNEL)?;
        let mut dir = Dir::new(c"tag_pool")?;
        counters::export(&device.stats, &mut dir)?;

        let this = device.clone();
        dir.read_only(c"in_flight", move |out| {
            for tag in this.tags.iter_ones() {
                seq_print!(out, "{}\n", tag.index());
            }
        })?;
        Ok(Self {
            _dir: dir,
            _threads: Threads::periodic(c"tag_pool", 1000, move || device.request())?,
        })
    }
}
