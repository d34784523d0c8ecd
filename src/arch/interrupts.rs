// SPDX-License-Identifier: GPL-2.0

//! Disabling interrupts and softirqs, for guards that may be dropped in any order.

use crate::ffi;

/// Disables and enables interrupts and softirqs on the running CPU.
///
/// The provided methods call C. Every method is a compiler barrier.
pub(crate) trait Interrupts {
    /// Disables interrupts, in any context but an NMI. Pass the result to `irq_enable`.
    #[inline(always)]
    fn irq_disable() -> u32 {
        irq_disable_in_c();
        0
    }

    /// # Safety
    ///
    /// The call must undo one `irq_disable` of the current context, and `_saved` must be what that
    /// returned.
    #[inline(always)]
    unsafe fn irq_enable(_saved: u32) {
        // SAFETY: The caller is undoing an `irq_disable`, which called `katomic_irq_disable`.
        unsafe { ffi::katomic_irq_enable() };
    }

    /// Disables softirqs, in any context. On PREEMPT_RT the task can still migrate.
    #[inline(always)]
    fn softirq_disable() {
        // SAFETY: The function only raises the softirq count, and does nothing in a hardirq.
        unsafe { ffi::katomic_softirq_disable() };
    }

    /// # Safety
    ///
    /// The call must undo one `softirq_disable` of the current context. On PREEMPT_RT, migration
    /// must have been disabled since then.
    #[inline(always)]
    unsafe fn softirq_enable() {
        // SAFETY: The caller is undoing a `softirq_disable`, which called
        // `katomic_softirq_disable`.
        unsafe { ffi::katomic_softirq_enable() };
    }
}

#[inline(always)]
pub(super) fn irq_disable_in_c() {
    // SAFETY: The function only disables interrupts and counts that. This is allowed in every
    // context but an NMI, and code runs in an NMI only through `unsafe`.
    unsafe { ffi::katomic_irq_disable() };
}
