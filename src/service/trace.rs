// SPDX-License-Identifier: GPL-2.0

//! Per-CPU ring buffers of records, which any context can write without a lock.
//!
//! The writers on one CPU can only interrupt each other, so they nest. Each one reserves room with
//! a `local_t` and fills it. The outermost writer then publishes everything that has been reserved,
//! because the writers that interrupted it have all finished by then.
//!
//! Readers take no lock either. A reader copies a record, and uses the copy only if the record has
//! not been discarded meanwhile.

use crate::{
    cpu::{
        guard::OnCpu,
        local::Local,
        percpu::{DynPerCpu, Shared},
        smp,
    },
    per_cpu_struct,
    sync::{
        atomic::{Acquire, Atomic, Relaxed, Release},
        barrier::{smp_rmb, smp_wmb},
    },
};
use kernel::{cpu::CpuId, prelude::*, sync::Arc};

const WORD: usize = size_of::<usize>();

/// The longest record, in bytes.
pub const MAX_RECORD: usize = 256;

/// The largest ring, in bytes.
const MAX_CAPACITY: usize = 1 << 24;

// One CPU's ring. A record is one word that holds its length, followed by its bytes, padded to
// whole words. A position is a count of bytes that wraps around.
//
// - `writers` is how many nested writers are in `write`.
// - `reserved` is the position up to which writers have reserved room.
// - `committed` is the position up to which records are published.
// - `dropped` is how many records found the ring full.
// - `discarded` is the position of the oldest record that has not been cleared.
per_cpu_struct! {
    struct Ring {
        writers: Local,
        reserved: Local,
        committed: Local,
        dropped: Local,
        discarded: Atomic<isize>,
        words: Shared<KVVec<Atomic<usize>>>,
    }
}

/// Returns how many bytes of the ring a record of `len` bytes takes.
#[inline]
fn footprint(len: usize) -> isize {
    (len.min(MAX_RECORD).next_multiple_of(WORD) + WORD) as isize
}

/// Returns an endless iterator over the ring's words, which starts at `position` and wraps around.
#[inline]
fn words_from(words: &[Atomic<usize>], position: isize) -> impl Iterator<Item = &Atomic<usize>> {
    let first = position as usize / WORD;
    (first..).map_while(|index| words.get(index & words.len().wrapping_sub(1)))
}

impl Ring {
    #[inline]
    fn new(capacity: usize) -> Result<Self> {
        let mut words = KVVec::with_capacity(capacity / WORD, GFP_KERNEL)?;
        for _ in 0..capacity / WORD {
            words.push(Atomic::new(0), GFP_KERNEL)?;
        }
        Ok(Self {
            writers: Local::new(0),
            reserved: Local::new(0),
            committed: Local::new(0),
            dropped: Local::new(0),
            discarded: Atomic::new(0),
            words: Shared(words),
        })
    }

    /// Reserves `size` bytes and returns their position, or `None` if the ring is full.
    #[inline]
    fn reserve(&self, size: isize) -> Option<isize> {
        let mut start = self.reserved.read();
        loop {
            let end = start.wrapping_add(size);
            // The acquire pairs with the release in `for_each`. A reader that found a record not
            // yet discarded has finished copying it before this writer reuses its room.
            let used = end.wrapping_sub(self.discarded.load(Acquire));
            if used > (self.words.len() * WORD) as isize {
                return None;
            }
            if self.reserved.try_cmpxchg(&mut start, end) {
                return Some(start);
            }
        }
    }

    #[inline]
    fn fill(&self, start: isize, record: &[u8]) {
        let payload = record.chunks(WORD).map(|chunk| {
            let bytes = chunk.iter().rev();
            bytes.fold(0, |word, &byte| (word << 8) | usize::from(byte))
        });
        let content = Iterator::chain(core::iter::once(record.len()), payload);
        for (value, word) in content.zip(words_from(&self.words, start)) {
            word.store(value, Relaxed);
        }
    }

    /// Ends a write. The outermost writer publishes all the records that have been reserved.
    #[inline]
    fn leave(&self) {
        while self.writers.read() == 1 {
            let end = self.reserved.read();
            // Pairs with `smp_rmb` in `for_each`.
            smp_wmb();
            self.committed.set(end);
            self.writers.dec();
            if self.reserved.read() == end {
                return;
            }
            // A nested writer reserved room after `end` was read. If it ran before the decrement it
            // did not publish its record, so go round again.
            self.writers.inc();
        }
        self.writers.dec();
    }
}

/// A ring of records for each CPU. A full ring drops new records, and counts them.
///
/// # Examples
///
/// ```
/// use katomic::{guard, trace::TraceBuffer};
///
/// let buffer = TraceBuffer::new(4096)?;
/// buffer.write(&guard::disable_preemption(), b"hello")?;
///
/// let mut seen = 0;
/// buffer.for_each(|_cpu, record| seen += usize::from(record == b"hello"));
/// assert_eq!((seen, buffer.dropped()), (1, 0));
/// ```
pub struct TraceBuffer {
    rings: DynPerCpu<Ring>,
}

impl TraceBuffer {
    /// Allocates `capacity` bytes for each possible CPU.
    ///
    /// Fails with `ENOMEM`, or with `EINVAL` unless `capacity` is a power of two from 512 bytes to
    /// 16 MiB.
    #[inline]
    pub fn new(capacity: usize) -> Result<Arc<Self>> {
        if !capacity.is_power_of_two() || !(2 * MAX_RECORD..=MAX_CAPACITY).contains(&capacity) {
            return Err(EINVAL);
        }
        let rings = DynPerCpu::new(|_| Ring::new(capacity), GFP_KERNEL)?;
        Ok(Arc::new(Self { rings }, GFP_KERNEL)?)
    }

    /// Appends a record to the running CPU's ring, from any context.
    ///
    /// Fails with `ENOSPC` if the ring is full, and with `EINVAL` if the record is longer than
    /// [`MAX_RECORD`] bytes. Ordering: the record is published with `smp_wmb`.
    #[inline]
    pub fn write(&self, here: &OnCpu, record: &[u8]) -> Result {
        if record.len() > MAX_RECORD {
            return Err(EINVAL);
        }
        let ring = self.rings.get_with(here);
        ring.writers.inc();
        let start = ring.reserve(footprint(record.len()));
        match start {
            Some(start) => ring.fill(start, record),
            None => ring.dropped.inc(),
        }
        ring.leave();
        start.map(drop).ok_or(ENOSPC)
    }

    /// Calls `f` with each published record, CPU by CPU and oldest first.
    ///
    /// `f` may use this buffer in any way. Records that are cleared meanwhile are left out.
    pub fn for_each(&self, mut f: impl FnMut(CpuId, &[u8])) {
        let (words, discarded) = (
            self.rings.field(Ring::words),
            self.rings.field(Ring::discarded),
        );
        for (cpu, end) in self.rings.field(Ring::committed).iter() {
            // Pairs with `smp_wmb` in `leave`.
            smp_rmb();
            let Some((words, discarded)) = words.remote(cpu).zip(discarded.remote(cpu)) else {
                continue;
            };
            let mut position = discarded.load(Relaxed);
            while end.wrapping_sub(position) > 0 {
                let mut values = words_from(words, position).map(|word| word.load(Relaxed));
                let len = values.next().unwrap_or(0).min(MAX_RECORD);
                let mut buffer = [0; MAX_RECORD];
                let record = &mut buffer[..len];
                for (to, from) in record.iter_mut().zip(values.flat_map(usize::to_le_bytes)) {
                    *to = from;
                }
                // Check that the record was not discarded during the copy. This is a
                // read-modify-write and not a load, so that it can be a release. A later `clear`
                // continues the release sequence, which orders the copy before any writer's reuse
                // of the room.
                let oldest = discarded.fetch_add(0, Release);
                if oldest.wrapping_sub(position) > 0 {
                    position = oldest;
                    continue;
                }
                f(cpu, record);
                position = position.wrapping_add(footprint(len));
            }
        }
    }

    /// Discards the published records, which makes room for new ones.
    #[inline]
    pub fn clear(&self) {
        let (committed, discarded) = (Ring::committed, Ring::discarded);
        let (committed, discarded) = (self.rings.field(committed), self.rings.field(discarded));
        for cpu in smp::possible_cpus() {
            if let Some((discarded, end)) = discarded.remote(cpu).zip(committed.read(cpu)) {
                // Only move forwards, because a concurrent `clear` may have got further already.
                let _ =
                    discarded.try_update(Release, |old| (end.wrapping_sub(old) > 0).then_some(end));
            }
        }
    }

    /// Returns how many bytes have ever been published, including each record's length word and
    /// padding.
    #[inline]
    pub fn bytes_written(&self) -> usize {
        self.rings.field(Ring::committed).sum() as usize
    }

    /// Returns how many records found their ring full.
    #[inline]
    pub fn dropped(&self) -> usize {
        self.rings.field(Ring::dropped).sum() as usize
    }
}
