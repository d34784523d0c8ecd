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

/// Lets a cross-CPU call share a value even if that is a raw pointer, which is not `Sync`.
struct SyncValue<T>(T);

// SAFETY: Other CPUs only copy the value, which is an integer, a `bool` or a raw pointer. Only
// unsafe code can dereference the pointer.
unsafe impl<T: Value> Sync for SyncValue<T> {}

impl<T: Value> SyncValue<T> {
    fn word(&self) -> T::Word {
        self.0.into_word()
    }
}

impl<T: Value> PerCpu<[LocalCell<T>]> {
    /// Sets every element on every possible CPU, as `set_all` does for a single cell.
    pub fn set_all(&self, value: T) -> Result {
        let value = SyncValue(value);
        let set = |cpu: CpuId| {
            // SAFETY: The CPU is possible, so its instance has `self.len()` cells. Either it is the
            // running CPU and has interrupts disabled, or the hotplug lock keeps it offline. So it
            // cannot run a non-atomic update of the cells meanwhile.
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

    /// Zeroes every element on every possible CPU, as `reset` does for a single cell.
    pub fn reset(&self) -> Result {
        self.set_all(T::from_word(Number::ZERO))
    }
}

impl<T: Value, const N: usize> PerCpu<[LocalCell<T>; N]> {
    /// Sets every element on every possible CPU, as `set_all` does for a single cell.
    pub fn set_all(&self, value: T) -> Result {
        self.with_slice(|slice| slice.set_all(value))
    }

    /// Zeroes every element on every possible CPU, as `reset` does for a single cell.
    pub fn reset(&self) -> Result {
        self.with_slice(|slice| slice.reset())
    }
}

impl<T: Value> PerCpu<LocalCell<T>> {
    /// Sets the value on every possible CPU, online or not.
    ///
    /// Each online CPU stores the value itself, in a cross-CPU call, so a concurrent update takes
    /// effect entirely before or entirely after the store. The call may sleep. It fails as
    /// [`smp::with_cpus_read_lock`] does, and then has changed nothing.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::prelude::*;
    ///
    /// define_per_cpu!(static BUDGET: LocalU32);
    ///
    /// BUDGET.set_all(64)?;
    /// assert!(BUDGET.iter().all(|(_cpu, budget)| budget == 64));
    /// BUDGET.reset()?;
    /// assert_eq!(BUDGET.sum(), 0);
    /// ```
    pub fn set_all(&self, value: T) -> Result {
        // SAFETY: A cell has the layout of an array of one cell.
        unsafe { self.part::<[LocalCell<T>; 1]>(0) }.set_all(value)
    }

    /// Sets the value to zero, `false` or null, as [`set_all`](Self::set_all) does.
    pub fn reset(&self) -> Result {
        self.set_all(T::from_word(Number::ZERO))
    }
}
