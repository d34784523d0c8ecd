// SPDX-License-Identifier: GPL-2.0

//! The bits of the preemption count that hold the number of live interrupt guards.
//!
//! `ffi/spinlock.c` uses the same bits for the guards that C implements.

#![allow(
    dead_code,
    reason = "only one back end uses it, and not on every kernel"
)]

use kernel::bindings;

// The shift and the width of the field. Linux 7.3 has such a field for its own guards, and ours
// share it. On an older kernel katomic uses the seven spare bits above the NMI count.
#[cfg(katomic_has_interrupt_count)]
const FIELD: (u32, u32) = (
    bindings::HARDIRQ_DISABLE_SHIFT,
    bindings::HARDIRQ_DISABLE_BITS,
);
#[cfg(not(katomic_has_interrupt_count))]
const FIELD: (u32, u32) = (bindings::NMI_SHIFT + bindings::NMI_BITS, 7);

/// The mask of the bits that hold the number of guards.
pub(crate) const GUARDS: u32 = ((1 << FIELD.1) - 1) << FIELD.0;

/// What an inline guard adds to the count if it finds interrupts enabled.
///
/// With the kernel's field it adds nothing, because each guard nested inside it counts itself.
/// With katomic's field, a nested guard counts itself only if the field is not zero. So the
/// outermost guard adds one to the field, and it also disables preemption, as it does in C.
pub(crate) const OUTERMOST: i32 = match cfg!(katomic_has_interrupt_count) {
    true => 0,
    false => (1 << FIELD.0) + 1,
};
