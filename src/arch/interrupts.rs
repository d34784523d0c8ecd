// SPDX-License-Identifier: GPL-2.0

//! Disabling interrupts and softirqs, for guards that may be dropped in any order.

use crate::ffi;

/// The provided methods call C. Every method is a compiler barrier.
pub(crate) trait Interrupts {
    /// Disables interrupts, in any context but an NMI. The result is for `irq_enable`.
    #[inline(always)]
    fn irq_disable() -> u32 {
        irq_disable_in_c();
        0
    }

    /// # Safety
    ///
    /// It must undo one `irq_disable` of the current context, and get its result.
    #[inline(always)]
    unsafe fn irq_enable(_saved: u32) {
        // SAFETY: `irq_disable` called C's counterpart.
        unsafe { ffi::katomic_irq_enable() };
    }

    /// Disables softirqs, in any context.
    #[cfg(not(CONFIG_PREEMPT_RT))]
    #[inline(always)]
    fn softirq_disable() {
        // SAFETY: Any context may.
        unsafe { ffi::katomic_softirq_disable() };
    }

    /// # Safety
    ///
    /// It must undo one `softirq_disable` of the current context.
    #[cfg(not(CONFIG_PREEMPT_RT))]
    #[inline(always)]
    unsafe fn softirq_enable() {
        // SAFETY: `softirq_disable` called C's counterpart.
        unsafe { ffi::katomic_softirq_enable() };
    }
}

#[inline(always)]
pub(super) fn irq_disable_in_c() {
    // SAFETY: Any context that safe code runs in may.
    unsafe { ffi::katomic_irq_disable() };
}
