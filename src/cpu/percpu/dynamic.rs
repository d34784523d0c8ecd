// SPDX-License-Identifier: GPL-2.0

//! Allocated per-CPU variables.

use super::{PerCpu, PerCpuData};
use crate::{ffi, smp};
use core::{mem::ManuallyDrop, ops::Deref};
use kernel::{alloc::Flags, bindings, cpu::CpuId, prelude::*};

/// A [`PerCpu`] variable from the per-CPU allocator, which takes instances of up to 32 KiB.
///
/// Dropping it drops the instance of every possible CPU.
///
/// # Examples
///
/// ```
/// use katomic::{local::Local, percpu::DynPerCpu};
///
/// let ids = DynPerCpu::new(|cpu| Ok(Local::new(cpu.as_u32() as isize)), GFP_KERNEL)?;
/// assert!(ids.iter().all(|(cpu, id)| id == cpu.as_u32() as isize));
///
/// let histogram = DynPerCpu::<[Local; 1024]>::zeroed(GFP_KERNEL)?;
/// let bucket = histogram.at(1000).ok_or(ERANGE)?;
/// bucket.this_cpu_inc();
/// assert_eq!(bucket.sum(), 1);
/// ```
pub struct DynPerCpu<T: PerCpuData>(PerCpu<T>);

impl<T: PerCpuData> DynPerCpu<T> {
    /// Allocates zeroed memory, in which the instances may not be valid yet.
    fn allocate(flags: Flags) -> Result<ManuallyDrop<Self>> {
        // SAFETY: `Flags` has one private field, the `gfp_t` bits, and `transmute` checks that the
        // struct has no room for anything else.
        let gfp = unsafe { core::mem::transmute::<Flags, u32>(flags) };
        // SAFETY: The function takes any size and any alignment that is a power of two.
        let ptr = unsafe { ffi::katomic_alloc_percpu(size_of::<T>(), align_of::<T>(), gfp) };
        if ptr.is_null() {
            return Err(ENOMEM);
        }
        Ok(ManuallyDrop::new(Self(PerCpu { ptr: ptr.cast() })))
    }

    /// Drops the instances of the first `count` possible CPUs, and frees the memory.
    ///
    /// # Safety
    ///
    /// Those instances must be valid, and `self` must not be used again.
    unsafe fn release(&mut self, count: usize) {
        for cpu in smp::possible_cpus().take(count) {
            // SAFETY: The instance is valid, nothing borrows it, and `T` is `Send`.
            unsafe { self.instance(cpu).drop_in_place() };
        }
        // SAFETY: The memory came from the per-CPU allocator, and is not used again.
        unsafe { bindings::free_percpu(self.ptr.cast()) };
    }

    /// Allocates a variable, and calls `init` on this CPU for each possible CPU's value.
    ///
    /// Fails with `ENOMEM` or the first error of `init`. C: `alloc_percpu_gfp()`.
    #[doc(alias("alloc_percpu", "alloc_percpu_gfp", "free_percpu"))]
    pub fn new(mut init: impl FnMut(CpuId) -> Result<T>, flags: Flags) -> Result<Self> {
        let mut this = Self::allocate(flags)?;
        for (done, cpu) in smp::possible_cpus().enumerate() {
            match init(cpu) {
                // SAFETY: The CPU is possible, and no other code has seen the memory yet.
                Ok(value) => unsafe { this.instance(cpu).write(value) },
                Err(error) => {
                    // SAFETY: That many instances were written, and `this` is not dropped.
                    unsafe { this.release(done) };
                    return Err(error);
                }
            }
        }
        Ok(ManuallyDrop::into_inner(this))
    }

    /// Allocates a variable of all zeros, without building a `T` on the stack.
    ///
    /// Fails with `ENOMEM`. C: `alloc_percpu_gfp()`.
    pub fn zeroed(flags: Flags) -> Result<Self>
    where
        T: Zeroable,
    {
        Self::allocate(flags).map(ManuallyDrop::into_inner)
    }
}

impl<T: PerCpuData> Deref for DynPerCpu<T> {
    type Target = PerCpu<T>;

    #[inline(always)]
    fn deref(&self) -> &PerCpu<T> {
        &self.0
    }
}

impl<T: PerCpuData> Drop for DynPerCpu<T> {
    fn drop(&mut self) {
        // SAFETY: Every instance is valid, and this is the last use.
        unsafe { self.release(usize::MAX) };
    }
}
