// SPDX-License-Identifier: GPL-2.0

//! The `__this_cpu` family, which leaves it to the caller to keep others away.

use super::{
    this_cpu::{negated, one},
    PerCpu,
};
use crate::{
    arch::{CpuInt, Number, Op},
    guard::{NoInterrupts, Pinned},
    local::{outcome, Integer, LocalCell, Logic, Value},
};

/// Operations on the running CPU's instance for code that already has a guard.
///
/// They skip the guard that a `this_cpu` operation takes on all but x86-64. One that both reads and
/// writes is not atomic, so it needs interrupts to be disabled, and no NMI may write the variable.
impl<T: Value> PerCpu<LocalCell<T>> {
    /// Returns the value.
    ///
    /// C: `__this_cpu_read()`. Ordering: none.
    #[doc(alias = "raw_cpu_read")]
    #[inline(always)]
    pub fn __this_cpu_read(&self, _: &impl Pinned) -> T {
        T::from_word(T::Word::raw_read(self.addr()))
    }

    /// Sets the value.
    ///
    /// C: `__this_cpu_write()`. Ordering: none.
    #[doc(alias = "raw_cpu_write")]
    #[inline(always)]
    pub fn __this_cpu_write(&self, _: &impl Pinned, v: T) {
        T::Word::raw_write(self.addr(), v.into_word());
    }

    /// Sets the value and returns the old one.
    ///
    /// C: `__this_cpu_xchg()`. Ordering: none.
    #[doc(alias = "raw_cpu_xchg")]
    #[inline(always)]
    pub fn __this_cpu_xchg(&self, _: &impl NoInterrupts, v: T) -> T {
        T::from_word(T::Word::raw_replace(self.addr(), |_| Some(v.into_word())))
    }

    /// As [`this_cpu_cmpxchg`](Self::this_cpu_cmpxchg).
    ///
    /// C: `__this_cpu_cmpxchg()`. Ordering: none.
    #[doc(alias = "raw_cpu_cmpxchg")]
    #[inline(always)]
    pub fn __this_cpu_cmpxchg(&self, _: &impl NoInterrupts, old: T, new: T) -> Result<T, T> {
        let next = |found| (found == old.into_word()).then(|| new.into_word());
        outcome(old, T::Word::raw_replace(self.addr(), next))
    }

    /// As [`this_cpu_try_cmpxchg`](Self::this_cpu_try_cmpxchg).
    ///
    /// C: `__this_cpu_try_cmpxchg()`. Ordering: none.
    #[doc(alias = "raw_cpu_try_cmpxchg")]
    #[inline(always)]
    pub fn __this_cpu_try_cmpxchg(&self, proof: &impl NoInterrupts, old: &mut T, new: T) -> bool {
        self.__this_cpu_cmpxchg(proof, *old, new)
            .map_err(|found| *old = found)
            .is_ok()
    }
}

impl<T: Logic> PerCpu<LocalCell<T>> {
    /// Keeps only the bits of `v`.
    ///
    /// C: `__this_cpu_and()`. Ordering: none.
    #[doc(alias = "raw_cpu_and")]
    #[inline(always)]
    pub fn __this_cpu_and(&self, _: &impl NoInterrupts, v: T) {
        T::Word::raw_modify(self.addr(), Op::And(v.into_word()));
    }

    /// Sets the bits of `v`.
    ///
    /// C: `__this_cpu_or()`. Ordering: none.
    #[doc(alias = "raw_cpu_or")]
    #[inline(always)]
    pub fn __this_cpu_or(&self, _: &impl NoInterrupts, v: T) {
        T::Word::raw_modify(self.addr(), Op::Or(v.into_word()));
    }
}

impl<T: Integer> PerCpu<LocalCell<T>> {
    /// Adds `v`.
    ///
    /// C: `__this_cpu_add()`. Ordering: none.
    #[doc(alias = "raw_cpu_add")]
    #[inline(always)]
    pub fn __this_cpu_add(&self, _: &impl NoInterrupts, v: T) {
        T::Word::raw_modify(self.addr(), Op::Add(v.into_word()));
    }

    /// Subtracts `v`.
    ///
    /// C: `__this_cpu_sub()`. Ordering: none.
    #[doc(alias = "raw_cpu_sub")]
    #[inline(always)]
    pub fn __this_cpu_sub(&self, _: &impl NoInterrupts, v: T) {
        T::Word::raw_modify(self.addr(), Op::Sub(v.into_word()));
    }

    /// Adds one.
    ///
    /// C: `__this_cpu_inc()`. Ordering: none.
    #[doc(alias = "raw_cpu_inc")]
    #[inline(always)]
    pub fn __this_cpu_inc(&self, _: &impl NoInterrupts) {
        T::Word::raw_modify(self.addr(), Op::Inc);
    }

    /// Subtracts one.
    ///
    /// C: `__this_cpu_dec()`. Ordering: none.
    #[doc(alias = "raw_cpu_dec")]
    #[inline(always)]
    pub fn __this_cpu_dec(&self, _: &impl NoInterrupts) {
        T::Word::raw_modify(self.addr(), Op::Dec);
    }

    /// Adds `v` and returns the new value.
    ///
    /// C: `__this_cpu_add_return()`. Ordering: none.
    #[doc(alias = "raw_cpu_add_return")]
    #[inline(always)]
    pub fn __this_cpu_add_return(&self, _: &impl NoInterrupts, v: T) -> T {
        let add = |old: T::Word| old.plus(v.into_word());
        T::from_word(add(T::Word::raw_replace(self.addr(), |old| Some(add(old)))))
    }

    /// Subtracts `v` and returns the new value.
    ///
    /// C: `__this_cpu_sub_return()`. Ordering: none.
    #[doc(alias = "raw_cpu_sub_return")]
    #[inline(always)]
    pub fn __this_cpu_sub_return(&self, proof: &impl NoInterrupts, v: T) -> T {
        self.__this_cpu_add_return(proof, negated(v))
    }

    /// Adds one and returns the new value.
    ///
    /// C: `__this_cpu_inc_return()`. Ordering: none.
    #[doc(alias = "raw_cpu_inc_return")]
    #[inline(always)]
    pub fn __this_cpu_inc_return(&self, proof: &impl NoInterrupts) -> T {
        self.__this_cpu_add_return(proof, one())
    }

    /// Subtracts one and returns the new value.
    ///
    /// C: `__this_cpu_dec_return()`. Ordering: none.
    #[doc(alias = "raw_cpu_dec_return")]
    #[inline(always)]
    pub fn __this_cpu_dec_return(&self, proof: &impl NoInterrupts) -> T {
        self.__this_cpu_sub_return(proof, one())
    }
}
