// SPDX-License-Identifier: GPL-2.0

//! Setting a cell on every CPU.

use super::PerCpu;
use crate::{
    arch::{Slot, Word},
    cpu::{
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
    fn get(&self) -> T {
        self.0
    }
}

impl<T: Value> PerCpu<LocalCell<T>> {
    /// Sets `count` cells, of which this is the first, on every possible CPU.
    ///
    /// # Safety
    ///
    /// The cells must be an array in one per-CPU variable.
    unsafe fn set_cells(&self, count: usize, value: T) -> Result {
        // A raw pointer is not `Sync`, but every CPU may copy it.
        let value = AnyCpu(value);
        let set = |cpu: CpuId| {
            // SAFETY: The CPU is possible, and its instance has that many cells. It is the running CPU,
            // with interrupts disabled, or one that stays offline, so no update of its own is under way.
            let cells =
                unsafe { slice::from_raw_parts(self.instance(cpu).cast::<Slot<T::Word>>(), count) };
            for cell in cells {
                Word::store::<Relaxed>(cell.for_store::<Relaxed>(), value.get().into_word());
            }
        };
        smp::with_cpus_read_lock(|_| {
            smp::on_each_cpu(|here| set(here.id()))?;
            smp::possible_cpus()
                .filter(|&cpu| !smp::is_online(cpu))
                .for_each(set);
            Ok(())
        })?
    }
}

impl<T: Value, const N: usize> PerCpu<[LocalCell<T>; N]> {
    /// Sets every element on every CPU, online or not.
    pub(crate) fn set_all(&self, value: T) -> Result {
        // SAFETY: Each instance starts with `N` cells, which it shares as it does itself.
        unsafe { self.part::<LocalCell<T>>(0).set_cells(N, value) }
    }
}
