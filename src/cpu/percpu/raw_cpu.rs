// SPDX-License-Identifier: GPL-2.0

//! The `__this_cpu` family, for callers that have already disabled preemption or interrupts.

use super::{
    this_cpu::{negated, one},
    PerCpu,
};
use crate::{
    arch::{CpuInt, Number, OneCpu, Op, Word},
    cpu::{
        guard::{Pinned, Uninterrupted},
        local::{outcome, Arithmetic, LocalCell, Logic, Value},
    },
};

/// Operations on the running CPU's instance for code that already has a guard.
///
/// On most architectures other than x86-64, a `this_cpu` operation disables preemption and updates
/// the value atomically. These can be cheaper. A read or a write relies on the caller's guard. A
/// read-modify-write is not atomic if its [guard](Uninterrupted) proves that interrupts are
/// disabled, so then no NMI handler may write the variable.
impl<T: Value> PerCpu<LocalCell<T>> {
    #[inline(always)]
    fn modify<P: Uninterrupted>(&self, _: &P, op: Op<T::Word>) {
        if P::INTERRUPTS_ARE_DISABLED {
            T::Word::raw_modify(self.addr(), op);
        } else {
            T::Word::cpu_modify(self.addr(), op);
        }
    }

    /// Calls `next` with the value, and stores the result unless that is `None`. Returns the old
    /// value.
    #[inline(always)]
    fn replace<P: Uninterrupted>(
        &self,
        proof: &P,
        next: impl Fn(T::Word) -> Option<T::Word>,
    ) -> T::Word {
        if P::INTERRUPTS_ARE_DISABLED {
            return T::Word::raw_replace(self.addr(), next);
        }
        let slot = self.get_with(proof).word().for_update::<OneCpu>();
        let (Ok(old) | Err(old)) = Word::update::<OneCpu>(slot, next);
        old
    }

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
    pub fn __this_cpu_xchg(&self, proof: &impl Uninterrupted, v: T) -> T {
        T::from_word(self.replace(proof, |_| Some(v.into_word())))
    }

    /// As [`this_cpu_cmpxchg`](Self::this_cpu_cmpxchg).
    ///
    /// C: `__this_cpu_cmpxchg()`. Ordering: none.
    #[doc(alias = "raw_cpu_cmpxchg")]
    #[inline(always)]
    pub fn __this_cpu_cmpxchg(&self, proof: &impl Uninterrupted, old: T, new: T) -> Result<T, T> {
        let next = |found| (found == old.into_word()).then(|| new.into_word());
        outcome(old, self.replace(proof, next))
    }

    /// As [`this_cpu_try_cmpxchg`](Self::this_cpu_try_cmpxchg).
    ///
    /// C: `__this_cpu_try_cmpxchg()`. Ordering: none.
    #[doc(alias = "raw_cpu_try_cmpxchg")]
    #[inline(always)]
    pub fn __this_cpu_try_cmpxchg(&self, proof: &impl Uninterrupted, old: &mut T, new: T) -> bool {
        self.__this_cpu_cmpxchg(proof, *old, new)
            .map_err(|found| *old = found)
            .is_ok()
    }
}

impl<T: Logic> PerCpu<LocalCell<T>> {
    /// Clears the bits that are not set in `v`.
    ///
    /// C: `__this_cpu_and()`. Ordering: none.
    #[doc(alias = "raw_cpu_and")]
    #[inline(always)]
    pub fn __this_cpu_and(&self, proof: &impl Uninterrupted, v: T) {
        self.modify(proof, Op::And(v.into_word()));
    }

    /// Sets the bits that are set in `v`.
    ///
    /// C: `__this_cpu_or()`. Ordering: none.
    #[doc(alias = "raw_cpu_or")]
    #[inline(always)]
    pub fn __this_cpu_or(&self, proof: &impl Uninterrupted, v: T) {
        self.modify(proof, Op::Or(v.into_word()));
    }
}

impl<T: Arithmetic> PerCpu<LocalCell<T>> {
    /// Adds `v`.
    ///
    /// C: `__this_cpu_add()`. Ordering: none.
    #[doc(alias = "raw_cpu_add")]
    #[inline(always)]
    pub fn __this_cpu_add(&self, proof: &impl Uninterrupted, v: T) {
        self.modify(proof, Op::Add(v.into_word()));
    }

    /// Subtracts `v`.
    ///
    /// C: `__this_cpu_sub()`. Ordering: none.
    #[doc(alias = "raw_cpu_sub")]
    #[inline(always)]
    pub fn __this_cpu_sub(&self, proof: &impl Uninterrupted, v: T) {
        self.modify(proof, Op::Sub(v.into_word()));
    }

    /// Adds one.
    ///
    /// C: `__this_cpu_inc()`. Ordering: none.
    #[doc(alias = "raw_cpu_inc")]
    #[inline(always)]
    pub fn __this_cpu_inc(&self, proof: &impl Uninterrupted) {
        self.modify(proof, Op::Inc);
    }

    /// Subtracts one.
    ///
    /// C: `__this_cpu_dec()`. Ordering: none.
    #[doc(alias = "raw_cpu_dec")]
    #[inline(always)]
    pub fn __this_cpu_dec(&self, proof: &impl Uninterrupted) {
        self.modify(proof, Op::Dec);
    }

    /// Adds `v` and returns the new value.
    ///
    /// C: `__this_cpu_add_return()`. Ordering: none.
    #[doc(alias = "raw_cpu_add_return")]
    #[inline(always)]
    pub fn __this_cpu_add_return(&self, proof: &impl Uninterrupted, v: T) -> T {
        let add = |old: T::Word| old.plus(v.into_word());
        T::from_word(add(self.replace(proof, |old| Some(add(old)))))
    }

    /// Subtracts `v` and returns the new value.
    ///
    /// C: `__this_cpu_sub_return()`. Ordering: none.
    #[doc(alias = "raw_cpu_sub_return")]
    #[inline(always)]
    pub fn __this_cpu_sub_return(&self, proof: &impl Uninterrupted, v: T) -> T {
        self.__this_cpu_add_return(proof, negated(v))
    }

    /// Adds one and returns the new value.
    ///
    /// C: `__this_cpu_inc_return()`. Ordering: none.
    #[doc(alias = "raw_cpu_inc_return")]
    #[inline(always)]
    pub fn __this_cpu_inc_return(&self, proof: &impl Uninterrupted) -> T {
        self.__this_cpu_add_return(proof, one())
    }

    /// Subtracts one and returns the new value.
    ///
    /// C: `__this_cpu_dec_return()`. Ordering: none.
    #[doc(alias = "raw_cpu_dec_return")]
    #[inline(always)]
    pub fn __this_cpu_dec_return(&self, proof: &impl Uninterrupted) -> T {
        self.__this_cpu_sub_return(proof, one())
    }
}
