// SPDX-License-Identifier: GPL-2.0

//! Per-CPU variables: one instance for each possible CPU.
//!
//! Any CPU may read a [cell](crate::local) in an instance, but only the instance's own CPU may
//! write it. Other CPUs get a reference only to data that is `Sync`. The compiler enforces both
//! rules.
//!
//! | To | Call | Needs |
//! | --- | --- | --- |
//! | change this CPU's value in one step | [`this_cpu_add`](PerCpu::this_cpu_add) and its family | nothing |
//! | work on this CPU's instance | [`get_with`](PerCpu::get_with) | a [guard](crate::guard) |
//! | have this CPU's instance as `&mut T` | [`lock`](PerCpu::lock) and its family | a [`LocalLock`] |
//! | read any CPU's value | [`read`](PerCpu::read), [`iter`](PerCpu::iter), [`sum`](PerCpu::sum) | nothing |
//! | use an instance that is `Sync` | [`remote`](PerCpu::remote), [`raw_cpu_ptr`](PerCpu::raw_cpu_ptr) | nothing |
//! | set a cell on every CPU | [`set_all`](PerCpu::set_all), [`reset`](PerCpu::reset) | a task that may sleep |
//! | reach part of every instance | [`field`](PerCpu::field), [`at`](PerCpu::at) | nothing |
//!
//! # Examples
//!
//! ```
//! use katomic::prelude::*;
//!
//! per_cpu_struct! {
//!     struct Stats {
//!         packets: Local,
//!         by_size: [Local; 4],
//!     }
//! }
//!
//! define_per_cpu!(static STATS: Stats);
//!
//! STATS.field(Stats::packets).this_cpu_inc();
//! {
//!     let guard = guard::disable_preemption();
//!     let stats = STATS.get_with(&guard);
//!     stats.packets.inc();
//!     stats.by_size[2].inc();
//! }
//! assert_eq!(STATS.field(Stats::packets).sum(), 2);
//! assert_eq!(STATS.field(Stats::by_size).at(2).ok_or(ERANGE)?.sum(), 1);
//! ```

mod aligned;
mod borrowed;
mod c_struct;
mod copy_cell;
mod counter;
mod counter_set;
mod data;
mod debug;
mod define;
mod dynamic;
mod lock;
mod once_value;
mod raw_cpu;
mod refcount;
mod set_all;
mod slice;
mod tags;
mod this_cpu;
mod zero;

pub use aligned::CacheAligned;
pub use borrowed::PerCpuRef;
pub use c_struct::CStruct;
pub use copy_cell::CopyCell;
pub use counter::PerCpuCounter;
pub use counter_set::CounterSet;
#[doc(hidden)]
pub use data::Exactly;
pub use data::{Field, PerCpuData, Remote, Shared};
#[doc(hidden)]
pub use define::Template;
pub use dynamic::DynPerCpu;
pub use lock::{LocalGuard, LocalLock};
pub use once_value::OnceValue;
pub use refcount::{PerCpuRefcount, Reference};
pub use tags::{Tag, TagAllocator};
pub use zero::{zeroed, ValidAsZeros};
#[doc(hidden)]
pub use zero::{Answer, ByFields, NotZero, Probe, StructOfFields};

use crate::{
    arch::{self, Arch, Number, Slot, ThisCpu, Word},
    cpu::{
        guard::{OnCpu, Pinned},
        local::{Arithmetic, LocalCell, Value},
        smp,
    },
    sync::atomic::Relaxed,
};
use kernel::cpu::CpuId;

/// A per-CPU variable. [`define_per_cpu!`](crate::define_per_cpu) and [`DynPerCpu`] make one.
///
/// # Invariants
///
/// `ptr` is a per-CPU address. While `self` lives, adding a possible CPU's offset to it gives the
/// address of a valid `T`, to which no `&mut` exists. Only that CPU writes the cells in that `T`,
/// except that a holder of the hotplug lock may write them while the CPU is offline, and that
/// [`PerCpuRefcount`] sets one bit of its private cells from any CPU.
#[repr(C)]
pub struct PerCpu<T: ?Sized> {
    ptr: *mut T,
    _not_for_c: UseDeclarePerCpuInstead,
}

/// A field that is not FFI-safe, so that the compiler warns of a `PerCpu` in an `extern` block and
/// prints this name. A `PerCpu` holds the address of a per-CPU variable, so C's symbol is not one.
struct UseDeclarePerCpuInstead;

impl<T: ?Sized> PerCpu<T> {
    /// # Safety
    ///
    /// `ptr` must be a per-CPU address that satisfies the invariants of [`PerCpu`] whenever the
    /// result is used.
    #[inline(always)]
    const unsafe fn new(ptr: *mut T) -> Self {
        // INVARIANT: The caller guarantees them of `ptr`.
        Self {
            ptr,
            _not_for_c: UseDeclarePerCpuInstead,
        }
    }
}

// SAFETY: `PerCpuData` lets every context of a CPU share that CPU's instance. Other CPUs reach it
// only with atomic loads, or if `T` is `Sync`.
unsafe impl<T: PerCpuData + ?Sized> Sync for PerCpu<T> {}

// SAFETY: A `PerCpu` allows no access that a shared reference to it does not, and it is `Sync`. `T`
// is `Send`, so an owner may drop the instances on any CPU.
unsafe impl<T: PerCpuData + ?Sized> Send for PerCpu<T> {}

impl<T: PerCpuData> PerCpu<T> {
    /// An older form of [`get_with`](Self::get_with), which released programs use.
    #[doc(hidden)]
    #[inline(always)]
    pub fn get<'a>(&'a self, here: &'a OnCpu) -> &'a T {
        self.get_with(here)
    }

    /// Returns the running CPU's instance, for as long as the [guard](crate::guard) is borrowed.
    ///
    /// Under a guard that leaves preemption enabled, other tasks can run on the CPU meanwhile and
    /// use the same instance.
    ///
    /// C: `this_cpu_ptr()`, or `get_cpu_var()` with a new guard. Ordering: none.
    #[doc(alias("this_cpu_ptr", "get_cpu_var", "put_cpu_var", "get_cpu_ptr"))]
    #[inline(always)]
    pub fn get_with<'a>(&'a self, _: &'a impl Pinned) -> &'a T {
        // SAFETY: The running CPU is a possible one, so its instance is valid while `self` is
        // borrowed. The guard keeps this context on that CPU for `'a`, and `PerCpuData` allows
        // sharing the instance with the contexts that interrupt it.
        unsafe { &*self.this_instance() }
    }

    /// Returns the instance of any CPU, or `None` if `cpu` is [not a possible
    /// one](crate::smp#cpus-that-are-not-possible).
    ///
    /// C: `per_cpu_ptr()`. Ordering: none.
    #[doc(alias = "per_cpu_ptr")]
    #[inline]
    pub fn remote(&self, cpu: CpuId) -> Option<&T>
    where
        T: Remote,
    {
        // SAFETY: The CPU is possible, so the instance is valid; and `T` is `Sync`.
        smp::is_possible(cpu).then(|| unsafe { &*self.instance(cpu) })
    }

    /// Returns the running CPU's instance without a guard. The task may migrate at any time and go
    /// on using that instance, so `T` must be `Sync`.
    ///
    /// C: `raw_cpu_ptr()`. Ordering: none.
    #[inline(always)]
    pub fn raw_cpu_ptr(&self) -> &T
    where
        T: Remote,
    {
        // SAFETY: The running CPU is a possible one, so the instance is valid; and `T` is `Sync`.
        unsafe { &*self.this_instance() }
    }

    /// Returns each possible CPU with its instance. C: `for_each_possible_cpu()`.
    #[inline]
    pub fn iter_remote(&self) -> impl Iterator<Item = (CpuId, &T)>
    where
        T: Remote,
    {
        // SAFETY: The CPU is possible, so the instance is valid; and `T` is `Sync`.
        smp::possible_cpus().map(|cpu| (cpu, unsafe { &*self.instance(cpu) }))
    }

    /// Returns the variable as C's `T __percpu *`, which is not the address of any instance.
    #[inline(always)]
    pub fn as_ptr(&self) -> *mut T {
        Arch::address(&self.ptr) as *mut T
    }

    /// Returns one field of a [`per_cpu_struct!`](crate::per_cpu_struct) as a per-CPU variable of
    /// its own.
    #[inline(always)]
    pub fn field<F: PerCpuData>(&self, field: Field<T, F>) -> PerCpuRef<'_, F> {
        // SAFETY: A `Field<T, F>` holds the offset of an aligned field of type `F` in `T`.
        unsafe { self.part(field.offset()) }
    }

    /// # Safety
    ///
    /// Each instance must contain an aligned `F` at `offset`, which may be shared whenever the
    /// instance is.
    #[inline(always)]
    unsafe fn part<F: PerCpuData>(&self, offset: usize) -> PerCpuRef<'_, F> {
        // SAFETY: The caller guarantees that each instance has an `F` at `offset`, so the sum is
        // the per-CPU address of an `F`. The result borrows `self`, so it cannot outlive the
        // instances.
        unsafe { PerCpuRef::from_raw(Arch::address(&self.ptr).wrapping_add(offset) as *mut F) }
    }

    /// Returns the address of the running CPU's instance.
    #[inline(always)]
    fn this_instance(&self) -> *const T {
        Arch::relocate(Arch::address(&self.ptr)) as *const T
    }

    /// # Safety
    ///
    /// `cpu` must be a possible CPU.
    #[inline(always)]
    unsafe fn instance(&self, cpu: CpuId) -> *mut T {
        // SAFETY: The caller guarantees that the CPU is possible.
        let offset = unsafe { arch::cpu_offset(cpu.as_u32() as usize) };
        Arch::address(&self.ptr).wrapping_add(offset) as *mut T
    }
}

impl<T: PerCpuData, const N: usize> PerCpu<[T; N]> {
    /// Returns one element as a per-CPU variable of its own, or `None` if `index` is out of range.
    #[inline(always)]
    pub fn at(&self, index: usize) -> Option<PerCpuRef<'_, T>> {
        // SAFETY: `index` is below `N`, so each instance has a `T` at that offset.
        (index < N).then(|| unsafe { self.part(index.wrapping_mul(size_of::<T>())) })
    }
}

impl<T: Value> PerCpu<LocalCell<T>> {
    /// # Safety
    ///
    /// `cpu` must be a possible CPU.
    #[inline(always)]
    unsafe fn read_possible(&self, cpu: CpuId) -> T {
        // SAFETY: The CPU is possible, so its instance is a valid cell. Every write to a cell is a
        // single store, so any CPU may load it.
        let slot = unsafe { &*self.instance(cpu).cast::<Slot<T::Word>>() };
        T::from_word(Word::load::<Relaxed>(slot.for_load()))
    }

    /// Returns the value of any CPU, online or not, or `None` if `cpu` is [not a possible
    /// one](crate::smp#cpus-that-are-not-possible).
    ///
    /// C: `local_read(&per_cpu(var, cpu))`. Ordering: none.
    #[doc(alias = "per_cpu")]
    #[inline]
    pub fn read(&self, cpu: CpuId) -> Option<T> {
        // SAFETY: The CPU is possible.
        smp::is_possible(cpu).then(|| unsafe { self.read_possible(cpu) })
    }

    /// Returns each possible CPU with its value. C: `for_each_possible_cpu()`. Ordering: none.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (CpuId, T)> + '_ {
        // SAFETY: The CPU is possible.
        smp::possible_cpus().map(|cpu| (cpu, unsafe { self.read_possible(cpu) }))
    }

    /// Returns the sum over all possible CPUs, so it includes what an offline CPU has counted. The
    /// sum wraps on overflow of `T`.
    ///
    /// It takes no lock and reads the CPUs' values one after another, so it is not a snapshot.
    /// Ordering: none.
    #[inline]
    pub fn sum(&self) -> T
    where
        T: Arithmetic,
    {
        let words = self.iter().map(|(_, v)| v.into_word());
        T::from_word(words.fold(Number::ZERO, Number::plus))
    }
}
