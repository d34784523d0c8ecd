// SPDX-License-Identifier: GPL-2.0

//! The `this_cpu` family.

use super::PerCpu;
use crate::{
    arch::{Arch, CpuAddr, Long, Op, ThisCpu},
    bitops::OutOfRange,
    local::{outcome, Local},
};

/// Operations on the running CPU's instance that need no guard.
///
/// Each acts on exactly one instance, from any context, even if the task migrates. Two in a row
/// may act on different instances; hold a [guard](crate::preempt::disable) where that matters.
impl PerCpu<Local> {
    #[inline(always)]
    fn addr(&self) -> CpuAddr<'_> {
        // SAFETY: By the type's invariants each instance is a `Local`, which is a `Slot<Long>` that
        // only its own CPU writes.
        unsafe { CpuAddr::new(Arch::address(&self.ptr)) }
    }

    /// Returns the value.
    ///
    /// C: `this_cpu_read()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_read(&self) -> isize {
        Arch::read(self.addr()) as isize
    }

    /// Sets the value.
    ///
    /// C: `this_cpu_write()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_write(&self, v: isize) {
        Arch::write(self.addr(), v as Long);
    }

    /// Adds `v`.
    ///
    /// C: `this_cpu_add()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_add(&self, v: isize) {
        Arch::modify(self.addr(), Op::Add(v as Long));
    }

    /// Adds the constant `V`, as [`Local::add_const`] does.
    ///
    /// C: `this_cpu_add()` or `this_cpu_sub()` with a constant. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_add_const<const V: i32>(&self) {
        <Arch as ThisCpu>::add_const::<V>(self.addr());
    }

    /// Adds `v` and returns the new value.
    ///
    /// C: `this_cpu_add_return()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_add_return(&self, v: isize) -> isize {
        Arch::add_return(self.addr(), v as Long) as isize
    }

    /// Subtracts `v`.
    ///
    /// C: `this_cpu_sub()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_sub(&self, v: isize) {
        Arch::modify(self.addr(), Op::Sub(v as Long));
    }

    /// Subtracts `v` and returns the new value.
    ///
    /// C: `this_cpu_sub_return()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_sub_return(&self, v: isize) -> isize {
        self.this_cpu_add_return(v.wrapping_neg())
    }

    /// Adds one.
    ///
    /// C: `this_cpu_inc()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_inc(&self) {
        Arch::modify(self.addr(), Op::Inc);
    }

    /// Adds one and returns the new value.
    ///
    /// C: `this_cpu_inc_return()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_inc_return(&self) -> isize {
        self.this_cpu_add_return(1)
    }

    /// Subtracts one.
    ///
    /// C: `this_cpu_dec()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_dec(&self) {
        Arch::modify(self.addr(), Op::Dec);
    }

    /// Subtracts one and returns the new value.
    ///
    /// C: `this_cpu_dec_return()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_dec_return(&self) -> isize {
        self.this_cpu_add_return(-1)
    }

    /// Keeps only the bits of `v`.
    ///
    /// C: `this_cpu_and()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_and(&self, v: isize) {
        Arch::modify(self.addr(), Op::And(v as Long));
    }

    /// Sets the bits of `v`.
    ///
    /// C: `this_cpu_or()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_or(&self, v: isize) {
        Arch::modify(self.addr(), Op::Or(v as Long));
    }

    /// Sets the value and returns the old one.
    ///
    /// C: `this_cpu_xchg()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_xchg(&self, v: isize) -> isize {
        Arch::xchg(self.addr(), v as Long) as isize
    }

    /// Sets the value to `new` if it is `old`. Returns the value that it found: as `Ok` if it
    /// stored, else as `Err`.
    ///
    /// C: `this_cpu_cmpxchg()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_cmpxchg(&self, old: isize, new: isize) -> Result<isize, isize> {
        outcome(old, Arch::cmpxchg(self.addr(), old as Long, new as Long))
    }

    /// Sets the value to `new` if it is `*old`, and returns whether it did. On failure it leaves
    /// the value that it found in `old`.
    ///
    /// C: `this_cpu_try_cmpxchg()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_try_cmpxchg(&self, old: &mut isize, new: isize) -> bool {
        self.this_cpu_cmpxchg(*old, new)
            .map_err(|found| *old = found)
            .is_ok()
    }
}

/// Counting in a histogram or a table of statistics.
///
/// These are [`at`](PerCpu::at) and the operation in one. On x86-64 that saves an instruction,
/// because the index becomes part of the address.
impl<const N: usize> PerCpu<[Local; N]> {
    #[inline(always)]
    fn modify_at(&self, index: usize, op: Op<Long>) -> Result<(), OutOfRange> {
        if index >= N {
            return Err(OutOfRange);
        }
        // SAFETY: The element is in the array, and is a `Local` in each instance.
        unsafe { Arch::modify_element(Arch::address(&self.ptr), index, op) };
        Ok(())
    }

    /// Adds one to an element.
    ///
    /// C: `this_cpu_inc(array[index])`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_inc_at(&self, index: usize) -> Result<(), OutOfRange> {
        self.modify_at(index, Op::Inc)
    }

    /// Adds `v` to an element.
    ///
    /// C: `this_cpu_add(array[index], v)`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_add_at(&self, index: usize, v: isize) -> Result<(), OutOfRange> {
        self.modify_at(index, Op::Add(v as Long))
    }
}
