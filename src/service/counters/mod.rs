// SPDX-License-Identifier: GPL-2.0

//! Named per-CPU counters, with debugfs files that show their sums and each CPU's counts, and that
//! reset them.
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

mod define;
mod files;

pub use files::{export, export_static};

use crate::cpu::{
    guard::OnCpu,
    local::Local,
    percpu::{DynPerCpu, PerCpu, PerCpuRef},
};
use core::{ffi::CStr, ops::Range};
use kernel::{cpu::CpuId, prelude::*};

/// One name in a group, and the counters that it stands for.
#[doc(hidden)]
#[derive(Clone, Copy)]
pub struct Member {
    name: &'static CStr,
    /// The index of its first counter in the group.
    first: usize,
    /// The length, if it is an array.
    elements: Option<usize>,
}

impl Member {
    /// Assigns consecutive counters to the names. The slice beside a name holds the length of an
    /// array, and is empty for a single counter.
    pub const fn lay_out<const M: usize>(names: [(&'static CStr, &[usize]); M]) -> [Self; M] {
        let mut members = [Self {
            name: c"",
            first: 0,
            elements: None,
        }; M];
        let (mut index, mut first) = (0, 0usize);
        while index < M {
            let (name, elements) = (names[index].0, names[index].1.first().copied());
            members[index] = Self {
                name,
                first,
                elements,
            };
            first = first.saturating_add(members[index].len());
            index += 1;
        }
        members
    }

    /// Returns how many counters the members have together.
    pub const fn count(members: &[Self]) -> usize {
        match members {
            [] => 0,
            [.., last] => last.first.saturating_add(last.len()),
        }
    }

    pub const fn first(&self) -> usize {
        self.first
    }

    const fn len(&self) -> usize {
        match self.elements {
            Some(len) => len,
            None => 1,
        }
    }
}

/// A group of `N` counters, each of which is one `long` on each CPU.
/// [`counter_group!`](crate::counter_group) gives them names.
///
/// # Invariants
///
/// `counts` refers to a static per-CPU variable, or to the memory that `_allocation` owns.
pub struct CounterGroup<const N: usize> {
    members: &'static [Member],
    counts: PerCpuRef<'static, [Local; N]>,
    _allocation: Option<DynPerCpu<[Local; N]>>,
}

impl<const N: usize> CounterGroup<N> {
    #[doc(hidden)]
    pub fn new(members: &'static [Member]) -> Result<Self> {
        let allocation = DynPerCpu::<[Local; N]>::zeroed(GFP_KERNEL)?;
        // INVARIANT: `counts` refers to `allocation`, which the group keeps.
        Ok(Self {
            members,
            // SAFETY: The allocation moves into `_allocation`, so it lives as long as the group.
            // `counts` is private, and whatever is derived from it borrows the group.
            counts: unsafe { PerCpuRef::from_raw(allocation.as_ptr()) },
            _allocation: Some(allocation),
        })
    }

    #[doc(hidden)]
    pub const fn in_static(
        members: &'static [Member],
        counts: &'static PerCpu<[Local; N]>,
    ) -> Self {
        // INVARIANT: `counts` is static.
        Self {
            members,
            counts: counts.borrow_in_static(),
            _allocation: None,
        }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn nth<const I: usize>(&self) -> Counter<'_, N> {
        const { assert!(I < N) };
        // INVARIANT: `I` is below `N`, as just asserted.
        Counter {
            group: self,
            index: I,
        }
    }

    #[doc(hidden)]
    #[inline(always)]
    pub fn __range(&self, first: usize, len: usize) -> CounterArray<'_, N> {
        // INVARIANT: `first` and `len` are clamped, so that their sum is at most `N`.
        let first = first.min(N);
        CounterArray {
            group: self,
            first,
            len: len.min(N - first),
        }
    }

    /// Zeroes every counter on every CPU, online or not.
    ///
    /// A concurrent update takes effect entirely before or entirely after its CPU's reset. The call
    /// may sleep. It fails as [`with_cpus_read_lock`](crate::smp::with_cpus_read_lock) does, and
    /// then has changed nothing.
    pub fn reset(&self) -> Result {
        self.counts.reset()
    }
}

/// The counters of an array in a group, such as the buckets of a histogram.
///
/// # Invariants
///
/// `first + len` is at most `N`.
#[derive(Clone, Copy)]
pub struct CounterArray<'a, const N: usize> {
    group: &'a CounterGroup<N>,
    first: usize,
    len: usize,
}

impl<'a, const N: usize> CounterArray<'a, N> {
    #[inline(always)]
    fn indices(self) -> Range<usize> {
        self.first..self.first.wrapping_add(self.len)
    }

    /// Returns one element, or `None` if `index` is out of range.
    #[inline(always)]
    pub fn at(self, index: usize) -> Option<Counter<'a, N>> {
        // INVARIANT: `first + index` is below `first + len`, which is at most `N`.
        (index < self.len).then(|| Counter {
            group: self.group,
            index: self.first.wrapping_add(index),
        })
    }

    /// Returns the elements in order.
    #[inline]
    pub fn iter(self) -> impl ExactSizeIterator<Item = Counter<'a, N>> {
        let group = self.group;
        // INVARIANT: Each index is below `first + len`, which is at most `N`.
        self.indices().map(move |index| Counter { group, index })
    }
}

/// One counter of a group. It wraps around as a signed `long`, and its operations imply no memory
/// ordering.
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
        // SAFETY: `index` is below `N`, so `at` returns `Some`. `nth` asserts that at compile time,
        // and a `CounterArray` makes counters only within its range, which ends at or before `N`.
        unsafe { self.group.counts.at(self.index).unwrap_unchecked() }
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

    /// Returns the running CPU's `local_t`. C: `this_cpu_ptr()`.
    #[inline(always)]
    pub fn local(self, here: &'a OnCpu) -> &'a Local {
        // SAFETY: The array has `N` elements. `nth` and `CounterArray`, which make every `Counter`,
        // keep `index` below `N`.
        unsafe { self.group.counts.get_with(here).get_unchecked(self.index) }
    }

    /// Returns the count of `cpu`, or 0 if that is not a possible CPU.
    #[inline]
    pub fn read(self, cpu: CpuId) -> isize {
        self.raw().read(cpu).unwrap_or(0)
    }

    /// Returns the sum over the possible CPUs, with no allocation, lock or IPI.
    #[inline]
    pub fn sum(self) -> isize {
        self.raw().sum()
    }
}
