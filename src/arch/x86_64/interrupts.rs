// SPDX-License-Identifier: GPL-2.0

//! The interrupt and softirq guards, inline.
//!
//! These guards, those of `ffi/spinlock.c` and those of the `kernel` crate can be dropped in any
//! order. The code here calls C only in these cases:
//!
//! - A reschedule is due when a guard ends, or a softirq when a softirq guard ends.
//! - Guards end out of order.
//! - Code outside a hardirq disables interrupts that are disabled already.
//! - The kernel is a paravirtual guest, and so cannot disable interrupts with `cli`.
//!
//! A kernel that traces or debugs these changes, has no preemption count, or keeps the state of
//! interrupts in that count, does not use this file and always calls C.

use crate::{
    arch::{cold, compiler_barrier, interrupts::irq_disable_in_c, Arch, Interrupts},
    compat::interrupt_count::{GUARDS, OUTERMOST},
    ffi,
};
use core::arch::asm;
use kernel::bindings;

/// The interrupt flag in `%rflags`.
const INTERRUPT_FLAG: u32 = 1 << bindings::X86_EFLAGS_IF_BIT;

// `irq_disable` returns `%rflags` if it found interrupts enabled and disabled them inline.
// Otherwise it returns one of these, which do not have the interrupt flag set.
const DISABLED_BY_C: u32 = 0;
const IN_HARDIRQ: u32 = 1;

// The inline guards and those of `ffi/spinlock.c` must count in the same bits.
#[cfg(not(katomic_has_interrupt_count))]
kernel::static_assert!(GUARDS == ffi::katomic_guards_KATOMIC_GUARD_MASK);

/// C's `HARDIRQ_MASK`.
const HARDIRQ_MASK: u32 = ((1 << bindings::HARDIRQ_BITS) - 1) << bindings::HARDIRQ_SHIFT;

/// Returns whether this may be a paravirtual guest, which cannot use `cli` and `sti`. Only Xen can
/// be asked at run time, so any other kernel with `CONFIG_PARAVIRT_XXL` counts as one.
#[inline(always)]
fn is_paravirtual() -> bool {
    #[cfg(CONFIG_XEN_PV)]
    {
        extern "C" {
            static xen_domain_type: u32;
        }
        // The bindings have this enum only with ACPI, so `ffi/asm_layouts.h` checks its value.
        const XEN_PV_DOMAIN: u32 = 1;
        // SAFETY: The variable does not change after boot.
        unsafe { xen_domain_type == XEN_PV_DOMAIN }
    }
    #[cfg(not(CONFIG_XEN_PV))]
    cfg!(CONFIG_PARAVIRT_XXL)
}

/// Returns the preemption count, with its inverted `need_resched` flag.
#[inline(always)]
fn read_count() -> usize {
    let count;
    // SAFETY: The block only reads this CPU's `__preempt_count`, at that variable's width.
    unsafe {
        #[cfg(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS)]
        att!(gs!("movq", "__preempt_count(%rip), {}"), out(reg) count);
        #[cfg(not(CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS))]
        att!(gs!("movl", "__preempt_count(%rip), {:e}"), out(reg) count);
    };
    count
}

/// Adds `V` to the preemption count, and never reschedules.
///
/// # Safety
///
/// The current context must later subtract what it adds, and may subtract only what it has added.
#[inline(always)]
unsafe fn add_to_count<const V: i32>() {
    if V != 0 {
        // SAFETY: The block changes only this CPU's count, and the caller keeps that balanced.
        unsafe { att!(on_count!("add", " ${v},"), v = const V) };
    }
}

/// Compares the kernel's mask of pending softirqs, which has 16 bits, with zero.
#[cfg(not(CONFIG_PREEMPT_RT))]
macro_rules! test_pending {
    () => {
        gs!("cmpw $0,", "__softirq_pending(%rip)")
    };
}
// This compiles only while the mask has the width that `cmpw` reads.
const _: *mut u16 = &raw mut bindings::__softirq_pending;

/// Enables interrupts, unless another guard is left or a reschedule is due.
///
/// # Safety
///
/// The caller must be ending a guard that found interrupts enabled.
#[inline(always)]
unsafe fn try_enable() -> bool {
    // The whole count is zero only if a reschedule is due.
    let count = read_count();
    if count as u32 & GUARDS != 0 || count == 0 {
        cold();
        return false;
    }
    // SAFETY: The caller's guard found interrupts enabled, and the count shows that no other guard
    // still needs them disabled.
    unsafe { att!("sti") };
    true
}

impl Interrupts for Arch {
    #[inline(always)]
    fn irq_disable() -> u32 {
        if !is_paravirtual() {
            let flags: usize;
            // SAFETY: This is not a paravirtual guest, so `cli` is allowed. The block pops what it
            // pushes. If interrupts were enabled, `irq_enable` enables them again.
            unsafe { asm!("pushfq", "popq {}", "cli", out(reg) flags, options(att_syntax)) };
            if flags as u32 & INTERRUPT_FLAG != 0 {
                // SAFETY: `irq_enable` subtracts `OUTERMOST` again when it gets these flags.
                unsafe { add_to_count::<OUTERMOST>() };
                return flags as u32;
            }
            cold();
            // In a hardirq, interrupts stay disabled until the handler returns, so this guard need
            // not be counted.
            if read_count() as u32 & HARDIRQ_MASK != 0 {
                return IN_HARDIRQ;
            }
        }
        cold();
        irq_disable_in_c();
        DISABLED_BY_C
    }

    #[inline(always)]
    unsafe fn irq_enable(found: u32) {
        // SAFETY: The caller guarantees that `found` comes from an `irq_disable` of this context.
        // Each branch undoes what that function did when it returned such a value.
        unsafe {
            if found & INTERRUPT_FLAG != 0 {
                add_to_count::<{ -OUTERMOST }>();
                if !try_enable() {
                    add_to_count::<OUTERMOST>();
                    ffi::katomic_irq_enable_outermost();
                }
            } else {
                cold();
                if found == DISABLED_BY_C {
                    ffi::katomic_irq_enable();
                } else {
                    compiler_barrier();
                }
            }
        }
    }

    #[cfg(not(CONFIG_PREEMPT_RT))]
    #[inline(always)]
    fn softirq_disable() {
        // SAFETY: Raising the softirq count only defers softirqs, which is harmless in every
        // context, and `softirq_enable` subtracts the same amount.
        unsafe { add_to_count::<SOFTIRQ_DISABLE_OFFSET>() };
    }

    #[cfg(not(CONFIG_PREEMPT_RT))]
    #[inline(always)]
    unsafe fn softirq_enable() {
        use crate::arch::Preempt;

        // As in C, one level of the count keeps preemption disabled until the softirqs have run.
        // SAFETY: The caller's `softirq_disable` added `SOFTIRQ_DISABLE_OFFSET`. This subtracts all
        // but 1 of that, and `count_dec` subtracts the rest.
        unsafe {
            add_to_count::<{ 1 - SOFTIRQ_DISABLE_OFFSET }>();
            att!(test_pending!(), "jnz {pending}", pending = label {
                cold();
                // SAFETY: Preemption is disabled, and the function itself checks whether this
                // context may run softirqs.
                unsafe { ffi::katomic_softirq_run_pending() };
            });
            Self::count_dec();
        }
    }
}

/// C's `SOFTIRQ_DISABLE_OFFSET`.
#[cfg(not(CONFIG_PREEMPT_RT))]
const SOFTIRQ_DISABLE_OFFSET: i32 = bindings::SOFTIRQ_DISABLE_OFFSET as i32;
