// SPDX-License-Identifier: GPL-2.0

//! Setting a cell on every CPU.

use super::PerCpu;
use crate::{
    arch::{Number, Slot, Word},
    cpu::{
        guard::Pinned,
        local::{LocalCell, Value},
        smp,
    },
    sync::atomic::Relaxed,
};
use core::slice;
use kernel::{cpu::CpuId, prelude::*};

struct AnyCpu<T>(T);

// SAFETY: It only gives out copies of a number or a raw pointer, which only unsafe code follows.
unsafe impl<T: Value> Sync for AnyCpu<T> {}

impl<T: Value> AnyCpu<T> {
    fn word(&self) -> T::Word {
        self.0.into_word()
    }
}

impl<T: Value> PerCpu<[LocalCell<T>]> {
    /// Sets every element on every CPU, as the method of a single cell does.
    pub fn set_all(&self, value: T) -> Result {
        let value = AnyCpu(value);
        let set = |cpu: CpuId| {
            // SAFETY: The CPU is possible, and its instance has that many cells. It is the running CPU,
            // with interrupts disabled, or one that stays offline, so no update of its own is under way.
            let cells: &[Slot<T::Word>] =
                unsafe { slice::from_raw_parts(self.start().instance(cpu).cast(), self.len()) };
            for cell in cells {
                Word::store::<Relaxed>(cell.for_store::<Relaxed>(), value.word());
            }
        };
        smp::with_cpus_read_lock(|_| {
            smp::on_each_cpu(|here| set(here.cpu()))?;
            smp::possible_cpus()
                .filter(|&cpu| !smp::is_online(cpu))
                .for_each(set);
            Ok(())
        })?
    }

    /// Zeroes every element on every CPU, as the method of a single cell does.
    pub fn reset(&self) -> Result {
        self.set_all(T::from_word(Number::ZERO))
    }
}

impl<T: Value, const N: usize> PerCpu<[LocalCell<T>; N]> {
    /// Sets every element on every CPU, as the method of a single cell does.
    pub fn set_all(&self, value: T) -> Result {
        self.as_slice().set_all(value)
    }

    /// Zeroes every element on every CPU, as the method of a single cell does.
    pub fn reset(&self) -> Result {
        self.as_slice().reset()
    }
}

impl<T: Value> PerCpu<LocalCell<T>> {
    /// Sets the value on every possible CPU, online or not.
    ///
    /// Each online CPU stores its own, in a cross-CPU call, so a concurrent update counts wholly before
    /// or wholly after. It sleeps. Its errors are those of [`smp::with_cpus_read_lock`], and then it has
    /// changed nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::{define_per_cpu, local::LocalU32};
    ///
    /// define_per_cpu!(static BUDGET: LocalU32);
    ///
    /// BUDGET.set_all(64)?;
    /// assert!(BUDGET.iter().all(|(_cpu, budget)| budget == 64));
    /// BUDGET.reset()?;
    /// assert_eq!(BUDGET.sum(), 0);
    /// ```
    pub fn set_all(&self, value: T) -> Result {
        // SAFETY: A cell is an array of one cell.
        unsafe { self.part::<[LocalCell<T>; 1]>(0) }.set_all(value)
    }

    /// Sets the value to zero, `false` or null, as [`set_all`](Self::set_all) does.
    pub fn reset(&self) -> Result {
        self.set_all(T::from_word(Number::ZERO))
    }
}
