// SPDX-License-Identifier: GPL-2.0

//! Where the preemption count holds the number of interrupt guards. `ffi/spinlock.c` says the same in C.

#![allow(
    dead_code,
    reason = "only one back end uses it, and not on every kernel"
)]

use kernel::bindings;

// Linux 7.3 has such a count for its own guards. On an older kernel it is katomic's, in spare bits.
#[cfg(katomic_has_interrupt_count)]
const FIELD: (u32, u32) = (
    bindings::HARDIRQ_DISABLE_SHIFT,
    bindings::HARDIRQ_DISABLE_BITS,
);
#[cfg(not(katomic_has_interrupt_count))]
const FIELD: (u32, u32) = (bindings::NMI_SHIFT + bindings::NMI_BITS, 7);

/// The bits that hold the number.
pub(crate) const GUARDS: u32 = ((1 << FIELD.1) - 1) << FIELD.0;

/// What an inline guard adds to the count if it finds interrupts enabled.
///
/// The kernel's count needs nothing, because the guards inside this one count themselves. In katomic's
/// they count only if there is a guard around them, and the first also disables preemption.
pub(crate) const OUTERMOST: i32 = match cfg!(katomic_has_interrupt_count) {
    true => 0,
    false => (1 << FIELD.0) + 1,
};
