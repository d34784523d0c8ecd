// SPDX-License-Identifier: GPL-2.0

//! Small pieces of drivers, in safe Rust. `workloads_c.c` has the same workloads in C, and
//! describes each one.

#![forbid(unsafe_code)]

use crate::handlers;
use katomic::{
    atomic::{Acquire, Atomic, Full, Relaxed},
    bitops::{Bit, BitWord},
    define_per_cpu, guard,
    local::Local,
    per_cpu_struct,
    percpu::{LocalLock, PerCpuCounter},
};
use kernel::prelude::Zeroable;

pub(crate) const ITEMS: usize = 1 << 18;
pub(crate) const SLOTS: usize = 4096;
const QUEUES: usize = 64;
const WORD: usize = usize::BITS as usize;
const BUCKETS: usize = 32;

const UP: Bit<0> = Bit;
const FROZEN: Bit<1> = Bit;
const CHECKSUM: Bit<2> = Bit;

#[repr(C)]
struct Queue {
    flags: BitWord,
    head: Atomic<u32>,
    tail: Atomic<u32>,
    limit: Atomic<u32>,
    errors: Atomic<u32>,
}

/// `struct bench_device` of `workloads.h`.
#[repr(C)]
pub(crate) struct Device {
    pub(crate) input: [u32; ITEMS],
    pub(crate) depth: [Atomic<i32>; SLOTS],
    refs: [Atomic<i32>; SLOTS],
    pub(crate) map: katomic::bitmap!(SLOTS),
    pub(crate) locks: katomic::bitmap!(SLOTS),
    queues: [Queue; QUEUES],
    pub(crate) queue_depth: usize,
    _c_state: usize,
    pub(crate) in_use: &'static PerCpuCounter,
}

impl Device {
    pub(crate) fn items(&self) -> impl Iterator<Item = usize> + '_ {
        self.input.iter().map(|&x| x as usize)
    }
}

per_cpu_struct! {
    struct RxStats { packets: Local, bytes: Local, checksummed: Local, dropped: Local }
}

define_per_cpu!(static RX_STATS: RxStats);
define_per_cpu!(static LATENCIES: [Local; BUCKETS]);
define_per_cpu!(static ACCEPTED: Local);

fn packet_path(dev: &Device) -> u64 {
    let stat = |field| RX_STATS.field(field);
    for x in dev.items() {
        let queue = &dev.queues[x % QUEUES];
        if !queue.flags.test_bit(UP) {
            stat(RxStats::dropped).this_cpu_inc();
            continue;
        }
        stat(RxStats::packets).this_cpu_inc();
        stat(RxStats::bytes).this_cpu_add((x >> 21) as isize);
        stat(RxStats::checksummed).this_cpu_add(queue.flags.test_bit(CHECKSUM).into());
    }
    let take = |field| stat(field).this_cpu_xchg(0) as u64;
    take(RxStats::packets)
        + 3 * take(RxStats::bytes)
        + 5 * take(RxStats::checksummed)
        + 7 * take(RxStats::dropped)
}

fn array_walk(dev: &Device) -> u64 {
    let mut total = 0i64;
    for _ in 0..ITEMS / SLOTS {
        for depth in &dev.depth {
            total = total.wrapping_add(depth.load(Relaxed).into());
        }
    }
    total as u64
}

fn two_choices(dev: &Device) -> u64 {
    let depth = |hash: usize| dev.depth[hash % SLOTS].load(Relaxed);
    let shorter = dev.items().map(|x| i64::from(depth(x).min(depth(x >> 16))));
    shorter.fold(0, i64::wrapping_add) as u64
}

fn bitmap_lookup(dev: &Device) -> u64 {
    let is_set = |x: &usize| dev.map.test_bit(x % SLOTS) == Ok(true);
    dev.items().filter(is_set).count() as u64
}

fn bitmap_filter(dev: &Device) -> u64 {
    let guard = guard::disable_preemption();
    let bytes = ACCEPTED.get_with(&guard);
    for x in dev.items() {
        if dev.map.test_bit(x % SLOTS) == Ok(true) {
            bytes.add((x >> 21) as isize);
        }
    }
    bytes.xchg(0) as u64
}

fn histogram(dev: &Device) -> u64 {
    for x in dev.items() {
        _ = LATENCIES.this_cpu_inc_at(x % BUCKETS);
    }
    let take = |i| LATENCIES.at(i).map_or(0, |bucket| bucket.this_cpu_xchg(0));
    (0..BUCKETS).map(|i| i as u64 * take(i) as u64).sum()
}

fn slot_claim(dev: &Device) -> u64 {
    let mut claimed = 0;
    for slot in dev.items().map(|x| x % SLOTS) {
        if dev.map.test_bit(slot) == Ok(true) {
            _ = dev.map.clear_bit_unlock(slot);
        } else {
            claimed += u64::from(dev.map.test_and_set_bit_lock(slot) == Ok(false));
        }
    }
    claimed
}

fn ring_poll(dev: &Device) -> u64 {
    let mut work = 0u64;
    for queue in dev.items().map(|x| &dev.queues[x % QUEUES]) {
        let pending = queue
            .head
            .load(Acquire)
            .wrapping_sub(queue.tail.load(Relaxed));
        if !queue.flags.test_bit(FROZEN) {
            work = work.wrapping_add(pending.min(queue.limit.load(Relaxed)).into());
        }
    }
    work
}

fn shared_fields(dev: &Device) -> u64 {
    let mut raised = 0;
    for x in dev.items() {
        let (queue, level) = (&dev.queues[x % QUEUES], (x >> 8) as u32);
        if x & 0x80 != 0 {
            queue.errors.add(4, Relaxed);
        }
        raised += u64::from(queue.limit.fetch_max(level, Relaxed) < level);
    }
    raised
}

fn get_put(dev: &Device) -> u64 {
    let mut found = 0;
    for refs in dev.items().map(|x| &dev.refs[x % SLOTS]) {
        if refs.inc_not_zero(Full) {
            found += 1;
            drop(refs.dec_and_lock(crate::loops::lock()));
        }
    }
    found
}

const CACHED: usize = 16;

#[derive(Zeroable)]
pub(crate) struct Cache {
    len: u32,
    objects: [u32; CACHED],
}

impl Cache {
    #[inline(always)]
    pub(crate) fn pop(&mut self) -> Option<u32> {
        let last = self.len.wrapping_sub(1);
        let object = *self.objects.get(last as usize)?;
        self.len = last;
        Some(object)
    }

    #[inline(always)]
    pub(crate) fn push(&mut self, object: u32) {
        let len = self.len;
        if let Some(slot) = self.objects.get_mut(len as usize) {
            *slot = object;
            self.len = len + 1;
        }
    }
}

define_per_cpu!(static CACHES: LocalLock<Cache>);

fn cache_get() -> Option<u32> {
    CACHES.lock().ok()?.pop()
}

fn cache_put(object: u32) {
    if let Ok(mut cache) = CACHES.lock() {
        cache.push(object);
    }
}

fn pool_get_put(dev: &Device) -> u64 {
    let mut total = 0u64;
    for &x in &dev.input {
        if x & 1 != 0 {
            total = total.wrapping_add(cache_get().unwrap_or(0).into());
            dev.in_use.add(1);
        } else {
            cache_put(x);
            dev.in_use.add(-1);
        }
    }
    core::iter::from_fn(cache_get).fold(total, |sum, x| sum.wrapping_add(x.into()))
}

fn tag_allocator(dev: &Device) -> u64 {
    let mut total = 0u64;
    for x in dev.items() {
        if x >> 31 != 0 {
            _ = dev.map.clear_bit_unlock(x % SLOTS);
        } else {
            let tag = dev.map.find_and_set_bit_lock(x % SLOTS);
            total = total.wrapping_add(tag.map_or(SLOTS, usize::from) as u64);
        }
    }
    total
}

fn pending_walk(dev: &Device) -> u64 {
    let mut total = 0i64;
    for first in dev
        .items()
        .take(ITEMS / 16)
        .map(|x| x % (SLOTS / WORD) * WORD)
    {
        for queue in dev.map.iter_ones_in(first..first + WORD) {
            total = total.wrapping_add(dev.depth[queue.index()].load(Relaxed).into());
        }
    }
    total as u64
}

pub(crate) static WORKLOADS: &[fn(&Device) -> u64] = &[
    packet_path,
    array_walk,
    two_choices,
    bitmap_lookup,
    bitmap_filter,
    histogram,
    slot_claim,
    ring_poll,
    shared_fields,
    get_put,
    pool_get_put,
    tag_allocator,
    pending_walk,
    handlers::bucket_lock,
    handlers::quota,
    handlers::weight,
    handlers::stats_add,
    handlers::set_add,
    handlers::set_sum,
    handlers::cache_lock,
    handlers::cache_lock_bh,
    handlers::cache_lock_irqsave,
    handlers::cache_lock,
    handlers::cache_lock_bh,
    handlers::cache_lock_irqsave,
];
