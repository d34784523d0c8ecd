// SPDX-License-Identifier: GPL-2.0

//! A small struct that its CPU reads and writes as a whole.

use super::{PerCpu, PerCpuData};
use crate::cpu::guard::{self, Uninterrupted};
use core::cell::Cell;
use pin_init::Zeroable;

/// Per-CPU data of any `Copy` type, which only its own CPU reads and writes, and always as a whole.
///
/// Unlike a [`LocalLock`](super::LocalLock) it has no lock word, and an access cannot fail. Every
/// access runs with interrupts disabled, so an interrupt handler never sees half of a write. If the
/// caller's guard does not disable them, the access does so for the duration of the copy. An NMI
/// handler must not use it.
///
/// # Examples
///
/// ```
/// use katomic::{percpu::CopyCell, prelude::*};
///
/// #[derive(Clone, Copy, PartialEq)]
/// struct Sample { time: u64, cycles: u64 }
///
/// define_per_cpu!(static LAST: CopyCell<Sample> = CopyCell::new(Sample { time: 0, cycles: 0 }));
///
/// let irqs = guard::disable_irqs();
/// let last = LAST.__this_cpu_read(&irqs);
/// LAST.__this_cpu_write(&irqs, Sample { time: last.time + 10, cycles: 25 });
/// assert!(LAST.__this_cpu_read(&irqs) == Sample { time: 10, cycles: 25 });
/// ```
#[repr(transparent)]
pub struct CopyCell<T>(Cell<T>);

// SAFETY: A `&CopyCell` gives no access to the value. Only the methods of `PerCpu<CopyCell<T>>` do,
// and they run with interrupts disabled.
unsafe impl<T: Copy + Send> PerCpuData for CopyCell<T> {}

// SAFETY: The type is a transparent wrapper of a `T`, for which all zeros is valid.
unsafe impl<T: Zeroable> Zeroable for CopyCell<T> {}

impl<T: Copy> CopyCell<T> {
    /// Creates a cell.
    pub const fn new(value: T) -> Self {
        Self(Cell::new(value))
    }

    /// Returns a mutable reference to the value. `&mut self` rules out any concurrent access.
    pub fn get_mut(&mut self) -> &mut T {
        self.0.get_mut()
    }
}

impl<T: Copy + Send> PerCpu<CopyCell<T>> {
    #[inline(always)]
    fn access<P: Uninterrupted, R>(&self, proof: &P, f: impl FnOnce(&Cell<T>) -> R) -> R {
        let _irqs = (!P::INTERRUPTS_ARE_DISABLED).then(guard::disable_irqs);
        f(&self.get_with(proof).0)
    }

    /// Returns the running CPU's value. C: `*this_cpu_ptr(&var)`.
    #[inline(always)]
    pub fn __this_cpu_read(&self, proof: &impl Uninterrupted) -> T {
        self.access(proof, Cell::get)
    }

    /// Sets the running CPU's value. C: `*this_cpu_ptr(&var) = value`.
    #[inline(always)]
    pub fn __this_cpu_write(&self, proof: &impl Uninterrupted, value: T) {
        self.access(proof, |cell| cell.set(value));
    }
}
