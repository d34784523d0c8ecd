// SPDX-License-Identifier: GPL-2.0

//! Printing per-CPU cells. With `Debug`, the `kernel` crate's debugfs files can show them.

use super::{DynPerCpu, PerCpu, PerCpuData, PerCpuRef};
use crate::cpu::local::{LocalCell, Value};
use core::fmt::{Debug, Formatter, Result};

/// Prints each possible CPU's value, as in `{0: 17, 1: 4}`.
impl<T: Value + Debug> Debug for PerCpu<LocalCell<T>> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let values = self.iter().map(|(cpu, value)| (cpu.as_u32(), value));
        f.debug_map().entries(values).finish()
    }
}

/// Prints a list with each element's values on all CPUs, as in `[{0: 1, 1: 2}, {0: 0, 1: 5}]`.
impl<T: Value + Debug> Debug for PerCpu<[LocalCell<T>]> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        let elements = (0..self.len()).filter_map(|index| self.at(index));
        f.debug_list().entries(elements).finish()
    }
}

/// Prints a list with each element's values on all CPUs, as in `[{0: 1, 1: 2}, {0: 0, 1: 5}]`.
impl<T: Value + Debug, const N: usize> Debug for PerCpu<[LocalCell<T>; N]> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        self.with_slice(|slice| slice.fmt(f))
    }
}

impl<T: PerCpuData + ?Sized> Debug for DynPerCpu<T>
where
    PerCpu<T>: Debug,
{
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        PerCpu::<T>::fmt(self, f)
    }
}

impl<T> Debug for PerCpuRef<'_, T>
where
    PerCpu<T>: Debug,
{
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        PerCpu::<T>::fmt(self, f)
    }
}
