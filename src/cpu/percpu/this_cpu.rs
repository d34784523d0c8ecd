// SPDX-License-Identifier: GPL-2.0

//! The `this_cpu` family.

use super::PerCpu;
use crate::{
    arch::{Arch, CpuAddr, CpuInt, Number, Op, ThisCpu},
    cpu::local::{outcome, Arithmetic, LocalCell, Logic, Value},
    sync::bitops::OutOfRange,
};

#[inline(always)]
pub(super) fn one<T: Arithmetic>() -> T {
    T::from_word(T::Word::ONE)
}

#[inline(always)]
pub(super) fn negated<T: Arithmetic>(v: T) -> T {
    T::from_word(T::Word::ZERO.minus(v.into_word()))
}

/// Operations on the running CPU's instance that need no guard.
///
/// Each works in any context, and acts on exactly one CPU's instance even if the task migrates
/// meanwhile. Two in a row may act on different CPUs' instances. Hold a [guard](crate::guard) where
/// that matters.
impl<T: Value> PerCpu<LocalCell<T>> {
    #[inline(always)]
    pub(super) fn addr(&self) -> CpuAddr<'_, T::Word> {
        // SAFETY: While `self` is borrowed, each possible CPU has a valid cell at this per-CPU
        // address. A cell has the layout of its word, and only its own CPU writes it, but for the
        // bit that `PerCpuRefcount` sets and can bear to lose.
        unsafe { CpuAddr::new(Arch::address(&self.ptr)) }
    }

    /// Returns the value.
    ///
    /// C: `this_cpu_read()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_read(&self) -> T {
        T::from_word(T::Word::cpu_read(self.addr()))
    }

    /// Sets the value.
    ///
    /// C: `this_cpu_write()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_write(&self, v: T) {
        T::Word::cpu_write(self.addr(), v.into_word());
    }

    /// Sets the value and returns the old one.
    ///
    /// C: `this_cpu_xchg()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_xchg(&self, v: T) -> T {
        T::from_word(T::Word::cpu_xchg(self.addr(), v.into_word()))
    }

    /// Sets the value to `new` if it is `old`. Returns the previous value, as `Ok` if it stored
    /// `new` and otherwise as `Err`.
    ///
    /// C: `this_cpu_cmpxchg()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_cmpxchg(&self, old: T, new: T) -> Result<T, T> {
        outcome(
            old,
            T::Word::cpu_cmpxchg(self.addr(), old.into_word(), new.into_word()),
        )
    }

    /// Sets the value to `new` if it is `*old`, and returns whether it did. On failure it writes
    /// the current value to `*old`.
    ///
    /// C: `this_cpu_try_cmpxchg()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_try_cmpxchg(&self, old: &mut T, new: T) -> bool {
        let result = self.this_cpu_cmpxchg(*old, new);
        // On success this stores what `old` holds already, which is cheaper than a branch.
        let (Ok(found) | Err(found)) = result;
        *old = found;
        result.is_ok()
    }
}

impl<T: Logic> PerCpu<LocalCell<T>> {
    /// Clears the bits that are not set in `v`.
    ///
    /// C: `this_cpu_and()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_and(&self, v: T) {
        T::Word::cpu_modify(self.addr(), Op::And(v.into_word()));
    }

    /// Sets the bits that are set in `v`.
    ///
    /// C: `this_cpu_or()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_or(&self, v: T) {
        T::Word::cpu_modify(self.addr(), Op::Or(v.into_word()));
    }
}

impl<T: Arithmetic> PerCpu<LocalCell<T>> {
    /// Adds `v`.
    ///
    /// C: `this_cpu_add()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_add(&self, v: T) {
        T::Word::cpu_modify(self.addr(), Op::Add(v.into_word()));
    }

    /// Adds the constant `V`, as [`LocalCell::add_const`] does.
    ///
    /// C: `this_cpu_add()` or `this_cpu_sub()` with a constant. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_add_const<const V: i32>(&self) {
        T::Word::cpu_add_const::<V>(self.addr());
    }

    /// Adds `v` and returns the new value.
    ///
    /// C: `this_cpu_add_return()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_add_return(&self, v: T) -> T {
        T::from_word(T::Word::cpu_add_return(self.addr(), v.into_word()))
    }

    /// Subtracts `v`.
    ///
    /// C: `this_cpu_sub()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_sub(&self, v: T) {
        T::Word::cpu_modify(self.addr(), Op::Sub(v.into_word()));
    }

    /// Subtracts `v` and returns the new value.
    ///
    /// C: `this_cpu_sub_return()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_sub_return(&self, v: T) -> T {
        self.this_cpu_add_return(negated(v))
    }

    /// Adds one.
    ///
    /// C: `this_cpu_inc()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_inc(&self) {
        T::Word::cpu_modify(self.addr(), Op::Inc);
    }

    /// Adds one and returns the new value.
    ///
    /// C: `this_cpu_inc_return()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_inc_return(&self) -> T {
        self.this_cpu_add_return(one())
    }

    /// Subtracts one.
    ///
    /// C: `this_cpu_dec()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_dec(&self) {
        T::Word::cpu_modify(self.addr(), Op::Dec);
    }

    /// Subtracts one and returns the new value.
    ///
    /// C: `this_cpu_dec_return()`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_dec_return(&self) -> T {
        self.this_cpu_sub_return(one())
    }
}

/// Counting in a histogram or a table of statistics.
///
/// Each does the same as [`at`](PerCpu::at) followed by the `this_cpu` operation, and fails if
/// `index` is out of range. On x86-64 it saves an instruction, because the index becomes part of
/// the addressing mode.
impl<T: Arithmetic> PerCpu<[LocalCell<T>]> {
    #[inline(always)]
    fn modify_at(&self, index: usize, op: Op<T::Word>) -> Result<(), OutOfRange> {
        if index >= self.len() {
            return Err(OutOfRange);
        }
        // SAFETY: `index` is below the length, so each instance has a cell at that index.
        unsafe { T::Word::cpu_modify_element(self.as_ptr().expose_provenance(), index, op) };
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
    pub fn this_cpu_add_at(&self, index: usize, v: T) -> Result<(), OutOfRange> {
        self.modify_at(index, Op::Add(v.into_word()))
    }
}

/// Counting in an array whose length is a constant. Each method fails if `index` is out of range.
impl<T: Arithmetic, const N: usize> PerCpu<[LocalCell<T>; N]> {
    /// Adds one to an element.
    ///
    /// C: `this_cpu_inc(array[index])`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_inc_at(&self, index: usize) -> Result<(), OutOfRange> {
        self.with_slice(|slice| slice.this_cpu_inc_at(index))
    }

    /// Adds `v` to an element.
    ///
    /// C: `this_cpu_add(array[index], v)`. Ordering: none.
    #[inline(always)]
    pub fn this_cpu_add_at(&self, index: usize, v: T) -> Result<(), OutOfRange> {
        self.with_slice(|slice| slice.this_cpu_add_at(index, v))
    }
}
