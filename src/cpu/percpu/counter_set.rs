// SPDX-License-Identifier: GPL-2.0

//! Counters that are read as a consistent set.

use super::{PerCpu, PerCpuData};
use crate::{
    cpu::{
        guard::{self, OnCpu},
        local::{LocalU64, LocalUsize},
        smp,
    },
    sync::{
        atomic::{Atomic, Relaxed},
        barrier::{smp_rmb, smp_wmb},
        wait::ensure_may_sleep,
    },
};
use kernel::{cpu::CpuId, prelude::*, processor::cpu_relax};

/// How many times a reader tries before it reschedules or, if it may not sleep, gives up.
const TRIES: u32 = 1000;

/// `N` counters of 64 bits that are updated together. A reader never sees part of an update.
///
/// C's `u64_stats_sync` guarantees that only on 32-bit machines. On 64-bit machines it compiles to
/// nothing, and the equivalent there is plain [`LocalU64`] cells, which are cheaper than this type.
/// A `CounterSet` gives the guarantee on every machine, at the cost of two more increments in each
/// update, and its writers may interrupt each other. The counts are passed by value, so `N` is at
/// most 32.
///
/// # Examples
///
/// ```
/// use katomic::{percpu::CounterSet, prelude::*};
///
/// define_per_cpu!(static RX: CounterSet<2> = CounterSet::new());
///
/// RX.add([1, 1500]);
/// let [packets, bytes] = RX.sum()?;
/// assert_eq!((packets, bytes), (1, 1500));
/// ```
#[doc(alias("u64_stats_sync", "u64_stats_t"))]
pub struct CounterSet<const N: usize> {
    /// How many updates have begun, and how many have ended. They differ while one is in progress.
    begun: LocalUsize,
    ended: LocalUsize,
    counts: [LocalU64; N],
}

// SAFETY: Every field is a cell or an array of cells, and those are `PerCpuData`.
unsafe impl<const N: usize> PerCpuData for CounterSet<N> {}

// SAFETY: Every field is a cell or an array of cells, and those are valid as zeros.
unsafe impl<const N: usize> Zeroable for CounterSet<N> {}

impl<const N: usize> CounterSet<N> {
    const SMALL: () = assert!(N <= 32, "a `CounterSet` has at most 32 counters");

    /// Creates a set of zeros.
    pub const fn new() -> Self {
        Self {
            begun: LocalUsize::new(0),
            ended: LocalUsize::new(0),
            counts: [const { LocalU64::new(0) }; N],
        }
    }
}

impl<const N: usize> Default for CounterSet<N> {
    fn default() -> Self {
        Self::new()
    }
}

impl<const N: usize> PerCpu<CounterSet<N>> {
    /// Adds to each of the running CPU's counters as one update, in any context.
    #[doc(alias("u64_stats_update_begin", "u64_stats_update_end", "u64_stats_add"))]
    #[inline(always)]
    pub fn add(&self, amounts: [u64; N]) {
        self.add_with(&guard::disable_preemption(), amounts);
    }

    /// As [`add`](Self::add), for a caller that already cannot be preempted.
    #[inline(always)]
    pub fn add_with(&self, here: &OnCpu, amounts: [u64; N]) {
        let () = CounterSet::<N>::SMALL;
        let set = self.get_with(here);
        set.begun.inc();
        // These pair with the barriers in `try_read`.
        smp_wmb();
        for (count, amount) in set.counts.iter().zip(amounts) {
            count.add(amount);
        }
        smp_wmb();
        set.ended.inc();
    }

    /// # Safety
    ///
    /// `cpu` must be a possible CPU.
    #[inline(always)]
    unsafe fn try_read(&self, cpu: CpuId) -> Option<[u64; N]> {
        // SAFETY: The CPU is possible, so its instance is valid. A cell has the layout of its value
        // and every write to it is a single store, so any CPU may load it.
        let (begun, ended, counts) = unsafe {
            let set = self.instance(cpu);
            (
                Atomic::<usize>::from_ptr((&raw mut (*set).begun).cast()),
                Atomic::<usize>::from_ptr((&raw mut (*set).ended).cast()),
                &*(&raw const (*set).counts).cast::<[Atomic<u64>; N]>(),
            )
        };
        let before = ended.load(Relaxed);
        smp_rmb();
        let values = counts.each_ref().map(|count| count.load(Relaxed));
        smp_rmb();
        (begun.load(Relaxed) == before).then_some(values)
    }

    /// Returns one CPU's counters as they were between two updates.
    ///
    /// Fails with `ENXIO` if the CPU is [not a possible
    /// one](crate::smp#cpus-that-are-not-possible).
    ///
    /// It tries again whenever an update overlaps the read. A caller that may not sleep could have
    /// interrupted that update, so it gives up after a while with `EAGAIN`. A caller that may sleep
    /// tries until it succeeds.
    #[doc(alias("u64_stats_fetch_begin", "u64_stats_fetch_retry", "u64_stats_read"))]
    pub fn read(&self, cpu: CpuId) -> Result<[u64; N]> {
        let () = CounterSet::<N>::SMALL;
        if !smp::is_possible(cpu) {
            return Err(ENXIO);
        }
        loop {
            for _ in 0..TRIES {
                // SAFETY: The CPU is possible.
                if let Some(values) = unsafe { self.try_read(cpu) } {
                    return Ok(values);
                }
                cpu_relax();
            }
            ensure_may_sleep().or(Err(EAGAIN))?;
            kernel::task::might_sleep();
        }
    }

    /// Returns each counter's wrapping sum over the possible CPUs.
    ///
    /// It reads one CPU after another as [`read`](Self::read) does, and so can fail with `EAGAIN`.
    #[inline]
    pub fn sum(&self) -> Result<[u64; N]> {
        let () = CounterSet::<N>::SMALL;
        // SAFETY: `add_up` passes only possible CPUs.
        let at_first_try = add_up(|cpu| unsafe { self.try_read(cpu) }.ok_or(()));
        at_first_try.or_else(|()| self.sum_with_retries())
    }

    /// The slow path of `sum`. It starts again from the first CPU, so that the fast path need not
    /// preserve its partial sums across a call.
    #[cold]
    #[inline(never)]
    fn sum_with_retries(&self) -> Result<[u64; N]> {
        add_up(|cpu| self.read(cpu))
    }
}

#[inline(always)]
fn add_up<const N: usize, E>(read: impl Fn(CpuId) -> Result<[u64; N], E>) -> Result<[u64; N], E> {
    let mut sums = [0u64; N];
    for cpu in smp::possible_cpus() {
        for (sum, value) in sums.iter_mut().zip(read(cpu)?) {
            *sum = sum.wrapping_add(value);
        }
    }
    Ok(sums)
}
