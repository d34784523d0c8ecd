// SPDX-License-Identifier: GPL-2.0

//! Workloads that call a handler function for each item. `handlers_c.c` has the same workloads in
//! C, and describes each one.

use crate::workloads::{Cache, Device, ITEMS, SLOTS};
use katomic::{
    atomic::Relaxed,
    bitops::BitmapView,
    define_per_cpu, guard,
    local::LocalU64,
    per_cpu_struct,
    percpu::{CounterSet, LocalLock, PerCpuCounter},
};

/// Defines handlers that the compiler may neither inline nor specialise for their callers, like
/// `HANDLER` in `state.h`.
macro_rules! handlers {
    ($(fn $name:ident($($arguments:tt)*) $(-> $result:ty)? $body:block)*) => {$(
        #[no_mangle]
        #[inline(never)]
        #[allow(improper_ctypes_definitions, reason = "only Rust calls it")]
        extern "C" fn $name($($arguments)*) $(-> $result)? $body
    )*};
}

macro_rules! cache {
    ($name:ident, $get:ident, $put:ident, $variable:ident.$lock:ident) => {
        define_per_cpu!(static $variable: LocalLock<Cache>);

        handlers! {
            fn $get() -> u32 {
                $variable.$lock().map_or(0, |mut cache| cache.pop().unwrap_or(0))
            }

            fn $put(object: u32) {
                if let Ok(mut cache) = $variable.$lock() {
                    cache.push(object);
                }
            }
        }

        pub(crate) fn $name(dev: &Device) -> u64 {
            let mut total = 0u64;
            for &x in &dev.input {
                total = total.wrapping_add($get().into());
                $put(x);
            }
            total.wrapping_add($get().into())
        }
    };
}

cache!(cache_lock, rust_get, rust_put, PLAIN.lock);
cache!(cache_lock_bh, rust_get_bh, rust_put_bh, BH.lock_bh);
cache!(
    cache_lock_irqsave,
    rust_get_irq,
    rust_put_irq,
    IRQ.lock_irqsave
);

per_cpu_struct! {
    struct Traffic { packets: LocalU64, bytes: LocalU64 }
}

define_per_cpu!(static CELLS: Traffic);
define_per_cpu!(static SET: CounterSet<2>);

handlers! {
    fn rust_count_in_cells(len: u32) {
        let here = guard::disable_preemption();
        let traffic = CELLS.get_with(&here);
        traffic.packets.inc();
        traffic.bytes.add(len.into());
    }

    fn rust_total_of_cells() -> u64 {
        let bytes = CELLS.field(Traffic::bytes).sum();
        CELLS.field(Traffic::packets).sum().wrapping_add(bytes.wrapping_mul(3))
    }

    fn rust_count_in_set(len: u32) {
        SET.add([1, len.into()]);
    }

    fn rust_total_of_set() -> u64 {
        let [packets, bytes] = SET.sum().unwrap_or_default();
        packets.wrapping_add(bytes.wrapping_mul(3))
    }

    fn rust_count_busy(tags: BitmapView<'_>) -> usize {
        tags.weight()
    }

    fn rust_charge(used: &PerCpuCounter, amount: i64) -> bool {
        used.limited_add(1 << 60, amount)
    }

    fn rust_uncharge(used: &PerCpuCounter, amount: i64) {
        used.add(amount.wrapping_neg());
    }

    fn rust_touch_bucket(dev: &Device, bucket: usize) {
        let _held = dev.locks.bit_spin_lock(bucket % SLOTS);
        let depth = &dev.depth[bucket % SLOTS];
        depth.store(depth.load(Relaxed).wrapping_add(1), Relaxed);
    }
}

#[inline(always)]
fn count_all(dev: &Device, count: extern "C" fn(u32), total: extern "C" fn() -> u64) -> u64 {
    let before = total();
    dev.input.iter().for_each(|x| count(x >> 21));
    total().wrapping_sub(before)
}

pub(crate) fn stats_add(dev: &Device) -> u64 {
    count_all(dev, rust_count_in_cells, rust_total_of_cells)
}

pub(crate) fn set_add(dev: &Device) -> u64 {
    count_all(dev, rust_count_in_set, rust_total_of_set)
}

pub(crate) fn set_sum(_: &Device) -> u64 {
    let before = rust_total_of_set();
    rust_count_in_set(7);
    (0..ITEMS).fold(0, |total, _| {
        total.wrapping_add(rust_total_of_set().wrapping_sub(before))
    })
}

pub(crate) fn weight(dev: &Device) -> u64 {
    // SAFETY: `measure.c` sets `queue_depth` to 200 bits. The view starts in one of the first 32
    // words of `map`, which has 4096 bits, so it ends inside `map`. Nothing writes `map` meanwhile.
    let tags =
        |x: usize| unsafe { BitmapView::from_raw(dev.map.as_ptr().add(x % 32), dev.queue_depth) };
    dev.items().fold(0, |total, x| {
        total.wrapping_add(rust_count_busy(tags(x)) as u64)
    })
}

pub(crate) fn quota(dev: &Device) -> u64 {
    let (mut charged, mut last) = (0u64, 0);
    for amount in dev.input.iter().map(|x| i64::from(x % 8 + 1)) {
        charged = charged.wrapping_add(rust_charge(dev.in_use, amount).into());
        rust_uncharge(dev.in_use, last);
        last = amount;
    }
    rust_uncharge(dev.in_use, last);
    charged
}

pub(crate) fn bucket_lock(dev: &Device) -> u64 {
    dev.items().for_each(|x| rust_touch_bucket(dev, x));
    0
}
