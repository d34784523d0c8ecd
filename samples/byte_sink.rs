// SPDX-License-Identifier: GPL-2.0

//! Two misc devices that discard what is written to them, with statistics for each in debugfs.
//!
//! A write only adds its length to a per-CPU count of dirty bytes. A delayed work item on the same
//! CPU flushes that count later, as a driver would hand a batch to its hardware.

#![forbid(unsafe_code)]

use katomic::{percpu::Shared, prelude::*, work::PerCpuWork};
use kernel::{
    c_str,
    fs::{File, Kiocb},
    iov::IovIterSource,
    miscdevice::{MiscDevice, MiscDeviceOptions, MiscDeviceRegistration},
    prelude::*,
    time::Delta,
};

module! {
    type: ByteSink,
    name: "byte_sink",
    description: "Devices that count and discard what is written to them",
    license: "GPL",
}

module_parameter!(
    flush_ms: u32 = 100,
    0..=60_000,
    "Milliseconds from a write to its flush, 0 to 60000 (default 100)",
    writable
);

/// The number of buckets in the histogram of write sizes. Bucket `n` counts the writes for which
/// C's `fls(len)` is `n`. The last bucket also counts all longer writes.
const BUCKETS: usize = 18;

counter_group! {
    struct Stats { opens, writes, bytes, flushes, flushed_bytes, sizes[BUCKETS] }
}

// `MiscDevice::open` receives no private data for the device, so each device's statistics are a
// static.
counter_group!(static FIRST: Stats);
counter_group!(static SECOND: Stats);
static STATS: [&Stats; 2] = [&FIRST, &SECOND];

/// The bytes that were written to one open file on one CPU, and have not been flushed.
struct Dirty {
    bytes: Atomic<usize>,
    stats: &'static Stats,
}

impl Dirty {
    fn flush(&self) {
        let bytes = self.bytes.xchg(0, Relaxed);
        if bytes != 0 {
            self.stats.flushes().inc();
            self.stats.flushed_bytes().add(bytes as isize);
        }
    }
}

/// Closing the file cancels its work items and then drops each CPU's `Dirty`. This flushes the
/// bytes that the work items had not flushed yet.
impl Drop for Dirty {
    fn drop(&mut self) {
        self.flush();
    }
}

/// An open file of device number `N`.
struct Sink<const N: usize> {
    /// A `Dirty` and a delayed work item for each CPU.
    dirty: PerCpuWork<Shared<Dirty>>,
}

#[vtable]
impl<const N: usize> MiscDevice for Sink<N> {
    type Ptr = KBox<Self>;

    fn open(_file: &File, _device: &MiscDeviceRegistration<Self>) -> Result<KBox<Self>> {
        let stats = STATS[N];
        let clean = |_cpu| {
            let bytes = Atomic::new(0);
            Ok(Shared(Dirty { bytes, stats }))
        };
        let dirty = PerCpuWork::new(DynPerCpu::new(clean, GFP_KERNEL)?, |dirty, cpu| {
            if let Some(dirty) = dirty.remote(cpu) {
                dirty.flush();
            }
        })?;
        let sink = KBox::new(Self { dirty }, GFP_KERNEL)?;
        stats.opens().inc();
        Ok(sink)
    }

    fn write_iter(request: Kiocb<'_, KBox<Self>>, data: &mut IovIterSource<'_>) -> Result<usize> {
        let (sink, stats, len) = (request.file(), STATS[N], data.len());
        data.advance(len);

        stats.writes().inc();
        stats.bytes().add(len as isize);
        let digits = (usize::BITS - len.leading_zeros()) as usize;
        if let Some(bucket) = stats.sizes().at(digits.min(BUCKETS - 1)) {
            bucket.inc();
        }

        let delay = Delta::from_millis(flush_ms.value().into());
        // Stay on one CPU, so that the work item is queued on the CPU that has the dirty bytes.
        let here = guard::disable_preemption();
        sink.dirty.get_with(&here).bytes.add(len, Relaxed);
        sink.dirty.queue_delayed(delay)?;
        Ok(len)
    }
}

/// Rust drops the fields in this order, so the devices are deregistered before their debugfs
/// directories are removed.
struct ByteSink {
    _first: Pin<KBox<MiscDeviceRegistration<Sink<0>>>>,
    _second: Pin<KBox<MiscDeviceRegistration<Sink<1>>>>,
    _dirs: [Dir; 3],
}

fn register<const N: usize>(
    name: &'static CStr,
) -> Result<Pin<KBox<MiscDeviceRegistration<Sink<N>>>>> {
    KBox::pin_init(
        MiscDeviceRegistration::register(MiscDeviceOptions { name }),
        GFP_KERNEL,
    )
}

impl kernel::Module for ByteSink {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let root = Dir::new(c"byte_sink")?;
        let (mut first, mut second) = (root.subdir(c"0")?, root.subdir(c"1")?);
        counters::export_static(&FIRST, &mut first)?;
        counters::export_static(&SECOND, &mut second)?;
        Ok(Self {
            // In Linux 6.18 a device's name must be the `kernel` crate's own `CStr` type, so these
            // use `c_str!` instead of a C string literal.
            _first: register(c_str!("byte_sink0"))?,
            _second: register(c_str!("byte_sink1"))?,
            _dirs: [first, second, root],
        })
    }
}
