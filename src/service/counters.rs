// SPDX-License-Identifier: GPL-2.0

//! Named per-CPU counters, with their sums, a table and a reset in debugfs.
//!
//! # Examples
//!
//! ```
//! use katomic::debugfs::Dir;
//! use kernel::sync::Arc;
//!
//! katomic::counter_group! {
//!     struct NetStats { packets, bytes }
//! }
//!
//! let stats = Arc::new(NetStats::new()?, GFP_KERNEL)?;
//! let mut dir = Dir::new(c"net_stats")?;
//! katomic::counters::export(&stats, &mut dir)?;
//!
//! stats.packets().inc();
//! stats.bytes().add(1500);
//! assert_eq!(stats.bytes().sum(), 1500);
//!
//! stats.reset()?;
//! assert_eq!(stats.bytes().sum(), 0);
//! ```

use crate::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    debugfs::Dir,
    local::Local,
    percpu::{DynPerCpu, PerCpuRef},
    preempt::OnCpu,
    smp,
};
use core::{ffi::CStr, ops::Deref, ptr};
use kernel::{cpu::CpuId, prelude::*, seq_file::SeqFile, seq_print, str::BStr, sync::Arc};

/// For each CPU and counter, the raw value that reads as zero.
type Origins<const N: usize> = DynPerCpu<[Atomic<isize>; N]>;

/// `N` counters of one `long` for each CPU. [`counter_group!`](crate::counter_group) names them.
///
/// # Invariants
///
/// `origins` is null, or owns a `KBox` until the group is dropped.
pub struct CounterGroup<const N: usize> {
    names: &'static [&'static CStr; N],
    counts: DynPerCpu<[Local; N]>,
    /// An offline CPU cannot zero its own counts and no other CPU may, so a reset moves their
    /// origin instead. Until that first happens, every origin is 0 and takes no memory.
    origins: Atomic<*mut Origins<N>>,
}

impl<const N: usize> CounterGroup<N> {
    #[doc(hidden)]
    pub fn new(names: &'static [&'static CStr; N]) -> Result<Self> {
        Ok(Self {
            names,
            counts: DynPerCpu::zeroed(GFP_KERNEL)?,
            origins: Atomic::new(ptr::null_mut()),
        })
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn nth<const I: usize>(&self) -> Counter<'_, N> {
        const { assert!(I < N) };
        Counter {
            group: self,
            index: I,
        }
    }

    fn counters(&self) -> impl Iterator<Item = Counter<'_, N>> {
        (0..N).map(|index| Counter { group: self, index })
    }

    #[inline]
    fn origins(&self) -> Option<&Origins<N>> {
        // SAFETY: By the type's invariants. The acquire pairs with the release that published it.
        unsafe { self.origins.load(Acquire).as_ref() }
    }

    fn allocate_origins(&self) -> Result {
        let new = KBox::into_raw(KBox::new(Origins::zeroed(GFP_KERNEL)?, GFP_KERNEL)?);
        if self.origins.cmpxchg(ptr::null_mut(), new, Release).is_err() {
            // SAFETY: Another reset was first, so this box is still ours alone.
            drop(unsafe { KBox::from_raw(new) });
        }
        Ok(())
    }

    /// Zeroes every counter on every CPU, online or not.
    ///
    /// A concurrent bump counts wholly before or wholly after its CPU's reset. It sleeps, and fails
    /// with `EDEADLK` where the kernel can tell that it may not, or with `ENOMEM`; then it has
    /// changed nothing.
    pub fn reset(&self) -> Result {
        smp::without_hotplug(|| {
            let offline = || smp::possible_cpus().filter(|&cpu| !smp::is_online(cpu));
            let has_counts = |cpu| self.counters().any(|counter| counter.read(cpu) != 0);
            if self.origins().is_none() && offline().any(has_counts) {
                self.allocate_origins()?;
            }
            smp::on_each_cpu(|here| {
                for counter in self.counters() {
                    let origin = counter.origin(here.id());
                    counter
                        .local(here)
                        .set(origin.map_or(0, |o| o.load(Relaxed)));
                }
            })?;
            for cpu in offline() {
                for counter in self.counters() {
                    if let Some((origin, raw)) = counter.origin(cpu).zip(counter.raw().read(cpu)) {
                        origin.store(raw, Release);
                    }
                }
            }
            Ok(())
        })
    }

    /// Prints a line for each possible CPU: its name, each count, and `online` or `offline`.
    pub fn show_rows(&self, out: &SeqFile) {
        for cpu in smp::possible_cpus() {
            seq_print!(out, "cpu{}", cpu.as_u32());
            for counter in self.counters() {
                seq_print!(out, " {}", counter.read(cpu));
            }
            let state = if smp::is_online(cpu) {
                "online"
            } else {
                "offline"
            };
            seq_print!(out, " {}\n", state);
        }
    }
}

impl<const N: usize> Drop for CounterGroup<N> {
    fn drop(&mut self) {
        let origins = *self.origins.get_mut();
        if !origins.is_null() {
            // SAFETY: By the type's invariants, and nothing borrows the group any more.
            drop(unsafe { KBox::from_raw(origins) });
        }
    }
}

/// One counter of a group. It wraps as a signed `long`, and orders nothing.
///
/// # Invariants
///
/// `index` is below `N`.
#[derive(Clone, Copy)]
pub struct Counter<'a, const N: usize> {
    group: &'a CounterGroup<N>,
    index: usize,
}

impl<'a, const N: usize> Counter<'a, N> {
    #[inline(always)]
    fn raw(self) -> PerCpuRef<'a, Local> {
        // SAFETY: By the type's invariants the element exists.
        unsafe { self.group.counts.at(self.index).unwrap_unchecked() }
    }

    #[inline]
    fn origin(self, cpu: CpuId) -> Option<&'a Atomic<isize>> {
        self.group.origins()?.remote(cpu)?.get(self.index)
    }

    /// Adds one, in any context. C: `this_cpu_inc()`.
    #[inline(always)]
    pub fn inc(&self) {
        self.raw().this_cpu_inc();
    }

    /// Adds `v`, which may be negative, in any context. C: `this_cpu_add()`.
    #[inline(always)]
    pub fn add(&self, v: isize) {
        self.raw().this_cpu_add(v);
    }

    /// Returns the running CPU's `local_t`, to add to. C: `this_cpu_ptr()`.
    ///
    /// After a reset its value may differ from the count by a constant; [`read`](Self::read) gives
    /// the count.
    #[inline(always)]
    pub fn local(self, here: &'a OnCpu) -> &'a Local {
        // SAFETY: By the type's invariants the element exists.
        unsafe { self.group.counts.get(here).get_unchecked(self.index) }
    }

    /// Returns the count of any CPU; that of a CPU that is not a possible one is 0.
    #[inline]
    pub fn read(self, cpu: CpuId) -> isize {
        // The origin is read first, so the raw value is never older than it.
        let origin = self.origin(cpu).map_or(0, |origin| origin.load(Acquire));
        self.raw().read(cpu).unwrap_or(0).wrapping_sub(origin)
    }

    /// Returns the sum over the possible CPUs, with no allocation, lock or IPI.
    #[inline]
    pub fn sum(self) -> isize {
        if self.group.origins().is_none() {
            return self.raw().sum();
        }
        smp::possible_cpus().fold(0, |sum, cpu| sum.wrapping_add(self.read(cpu)))
    }
}

/// Adds a group's files to `dir`.
///
/// | File | Mode | Content |
/// | --- | --- | --- |
/// | each counter's name | 0444 | Its sum. |
/// | `per_cpu` | 0444 | A line of headings, then [one for each CPU](CounterGroup::show_rows). |
/// | `reset` | 0200 | Writing 1 [zeroes](CounterGroup::reset) the group. |
///
/// Fails with `ENOMEM`, or with `EEXIST` if `dir` has one of those names already.
pub fn export<G, const N: usize>(group: &Arc<G>, dir: &mut Dir) -> Result
where
    G: Deref<Target = CounterGroup<N>> + Send + Sync + 'static,
{
    for (index, name) in group.names.iter().enumerate() {
        let group = group.clone();
        dir.read_only(name, move |out| {
            let group = &**group;
            seq_print!(out, "{}\n", Counter { group, index }.sum());
        })?;
    }
    let table = group.clone();
    dir.read_only(c"per_cpu", move |out| {
        seq_print!(out, "cpu");
        for name in table.names {
            seq_print!(out, " {}", BStr::from_bytes(name.to_bytes()));
        }
        seq_print!(out, " state\n");
        table.show_rows(out);
    })?;
    let group = group.clone();
    dir.write_only(c"reset", 1..=1, move |_| group.reset())
}

/// Defines a struct of named per-CPU [counters](crate::counters).
///
/// `new()` allocates it, or fails with `ENOMEM`. Each name becomes a method that returns its
/// [`Counter`](crate::counters::Counter), and the struct dereferences to a
/// [`CounterGroup`](crate::counters::CounterGroup).
#[macro_export]
macro_rules! counter_group {
    (
        $(#[$meta:meta])*
        $vis:vis struct $name:ident { $($(#[$counter_meta:meta])* $counter:ident),+ $(,)? }
    ) => {
        $(#[$meta])*
        $vis struct $name($crate::counters::CounterGroup<{ $name::__COUNT }>);

        const _: () = {
            #[allow(non_camel_case_types)]
            enum __Index { $($counter),+ }

            #[allow(dead_code)]
            impl $name {
                #[doc(hidden)]
                $vis const __COUNT: usize = [$(__Index::$counter),+].len();

                /// Allocates the counters, all zero.
                $vis fn new() -> $crate::__private::Result<Self> {
                    const NAMES: [&$crate::__private::CStr; $name::__COUNT] =
                        [$($crate::__plain_name!($counter)),+];
                    $crate::counters::CounterGroup::new(&NAMES).map(Self)
                }

                $(
                    $(#[$counter_meta])*
                    #[allow(missing_docs)]
                    #[inline(always)]
                    $vis fn $counter(&self) -> $crate::counters::Counter<'_, { $name::__COUNT }> {
                        self.0.nth::<{ __Index::$counter as usize }>()
                    }
                )+
            }

            impl $crate::__private::Deref for $name {
                type Target = $crate::counters::CounterGroup<{ $name::__COUNT }>;

                #[inline(always)]
                fn deref(&self) -> &Self::Target {
                    &self.0
                }
            }
        };
    };
}
