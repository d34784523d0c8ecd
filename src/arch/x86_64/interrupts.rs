// SPDX-License-Identifier: GPL-2.0

//! The interrupt and softirq guards, inline.
//!
//! These guards, those of `ffi/spinlock.c` and the `kernel` crate's can be dropped in any order. C is
//! called only if a softirq or a reschedule is due, if guards end out of order, or if a task or a softirq
//! disables interrupts that are disabled already. A kernel that traces these changes always calls C.

use crate::{
    arch::{cold, interrupts::irq_disable_in_c, Arch, Interrupts},
    compat::interrupt_count::{GUARDS, OUTERMOST},
    ffi,
};
use core::arch::asm;
use kernel::bindings;

/// The interrupt flag in `%rflags`.
const INTERRUPT_FLAG: u32 = 1 << bindings::X86_EFLAGS_IF_BIT;

// `irq_disable` returns `%rflags` if that flag was set, and otherwise one of these.
const LEFT_TO_C: u32 = 0;
const IN_HARDIRQ: u32 = 1;

// The inline guards and those of `ffi/spinlock.c` must count in the same bits.
#[cfg(not(katomic_has_interrupt_count))]
kernel::static_assert!(GUARDS == ffi::katomic_guards_KATOMIC_GUARD_MASK);

/// C's `HARDIRQ_MASK`.
const HARDIRQS: u32 = ((1 << bindings::HARDIRQ_BITS) - 1) << bindings::HARDIRQ_SHIFT;

/// Returns whether this is a paravirtual Xen guest, which cannot use `cli` and `sti`.
#[inline(always)]
fn is_paravirtual() -> bool {
    #[cfg(CONFIG_XEN_PV)]
    {
        extern "C" {
            static xen_domain_type: bindings::xen_domain_type;
        }
        // SAFETY: The variable does not change after boot.
        unsafe { xen_domain_type == bindings::xen_domain_type_XEN_PV_DOMAIN }
    }
    #[cfg(not(CONFIG_XEN_PV))]
    cfg!(CONFIG_PARAVIRT_XXL)
}

/// Returns the lower half of the preemption count.
#[inline(always)]
fn read_count() -> u32 {
    let count;
    // SAFETY: It only reads a per-CPU variable of the kernel.
    unsafe { att!(gs!("movl", "__preempt_count(%rip), {:e}"), out(reg) count) };
    count
}

/// # Safety
///
/// The count must stay true to the state of the current context.
#[inline(always)]
unsafe fn add_to_count<const V: i32>() {
    if V != 0 {
        // SAFETY: The count is a per-CPU variable of the kernel, and the caller vouches for the amount.
        unsafe { att!(on_count!("add", " ${v},"), v = const V) };
    }
}

/// Compares the kernel's mask of pending softirqs, which has 16 bits, with zero.
macro_rules! test_pending {
    () => {
        gs!("cmpw $0,", "__softirq_pending(%rip)")
    };
}
// This compiles only while the mask has the width that `cmpw` reads.
const _: *mut u16 = &raw mut bindings::__softirq_pending;

/// Enables interrupts, unless another guard is left or a reschedule or a softirq is due.
///
/// # Safety
///
/// The caller must be ending a guard that found interrupts enabled.
#[inline(always)]
unsafe fn try_enable() -> bool {
    // SAFETY: Interrupts are enabled only if no other guard is left.
    unsafe {
        att!(
            on_count!("test", " ${guards},"),
            "jnz {refuse}",
            on_count!("cmp", " $0,"), // The count is zero only if a reschedule is due.
            "jz {refuse}",
            test_pending!(),
            "jnz {refuse}",
            "sti",
            guards = const GUARDS,
            refuse = label { cold(); return false; }
        )
    };
    true
}

impl Interrupts for Arch {
    #[inline(always)]
    fn irq_disable() -> u32 {
        if !is_paravirtual() {
            let flags: usize;
            // SAFETY: Any context may disable interrupts. If they were enabled, the guard enables them.
            unsafe { asm!("pushfq", "popq {}", "cli", out(reg) flags, options(att_syntax)) };
            if flags as u32 & INTERRUPT_FLAG != 0 {
                // SAFETY: `irq_enable` subtracts it again.
                unsafe { add_to_count::<OUTERMOST>() };
                return flags as u32;
            }
            cold();
            // Nothing enables interrupts before a handler returns, so there is nothing to count.
            if read_count() & HARDIRQS != 0 {
                return IN_HARDIRQ;
            }
        }
        cold();
        irq_disable_in_c();
        LEFT_TO_C
    }

    #[inline(always)]
    unsafe fn irq_enable(found: u32) {
        // SAFETY: Each arm undoes what `irq_disable` did when it returned that value.
        unsafe {
            if found & INTERRUPT_FLAG != 0 {
                add_to_count::<{ -OUTERMOST }>();
                if !try_enable() {
                    add_to_count::<OUTERMOST>();
                    ffi::katomic_irq_enable_outermost();
                }
            } else {
                cold();
                if found == LEFT_TO_C {
                    ffi::katomic_irq_enable();
                }
            }
        }
    }

    #[cfg(not(CONFIG_PREEMPT_RT))]
    #[inline(always)]
    fn softirq_disable() {
        // SAFETY: Any context may, and `softirq_enable` subtracts it again.
        unsafe { add_to_count::<SOFTIRQS_DISABLED>() };
    }

    #[cfg(not(CONFIG_PREEMPT_RT))]
    #[inline(always)]
    unsafe fn softirq_enable() {
        use crate::arch::Preempt;

        // SAFETY: The caller added it. One level of preemption stays disabled until softirqs have run.
        unsafe {
            add_to_count::<{ 1 - SOFTIRQS_DISABLED }>();
            att!(test_pending!(), "jnz {pending}", pending = label {
                cold();
                // SAFETY: Preemption is disabled, and the function checks the rest of the context.
                unsafe { ffi::katomic_softirq_run_pending() };
            });
            Self::count_dec();
        }
    }
}

/// C's `SOFTIRQ_DISABLE_OFFSET`.
#[cfg(not(CONFIG_PREEMPT_RT))]
const SOFTIRQS_DISABLED: i32 = bindings::SOFTIRQ_DISABLE_OFFSET as i32;
