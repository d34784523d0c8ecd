// SPDX-License-Identifier: GPL-2.0

//! arm64.
//!
//! The reference is the Arm Architecture Reference Manual for A-profile, chapter B2. Every
//! read-modify-write exists twice, with the Large System Extensions (LSE) and as an exclusive load
//! and store (LL/SC), and the kernel patches in one of them when it loads the module.
//!
//! No `asm!` block that touches memory has the option `nomem` or `readonly`, so each is a compiler
//! barrier.

use super::{Arch, Barriers, Bits};
use core::arch::asm;

/// An `asm!` that leaves the stack and the flags alone.
macro_rules! quiet {
    ($($args:tt)*) => {
        core::arch::asm!($($args)*, options(nostack, preserves_flags))
    };
}

/// Emits a `struct alt_instr` for the code between the labels 661 and 662.
///
/// `replacement` is the label of the new code, or a callback, and `length` is the new code's size
/// in bytes. The `asm!` must have an operand `cap`: the CPU capability that selects the new code.
macro_rules! alt_instr {
    (replacement: $replacement:literal, length: $length:literal) => {
        concat!(
            ".pushsection .altinstructions, \"a\"\n",
            ".word 661b - .\n",                        // orig_offset
            concat!(".word ", $replacement, " - .\n"), // alt_offset
            ".hword {cap}\n",                          // cpucap
            ".byte 662b - 661b\n",                     // orig_len
            concat!(".byte ", $length, "\n"),          // alt_len
            ".popsection\n",
        )
    };
}

// The bindings hide the struct's fields, so `ffi/asm_layouts.h` checks their offsets.
kernel::static_assert!(super::same_layout::<kernel::bindings::alt_instr, [u32; 3]>());

/// C's `ALTERNATIVE()`. Emits the code `default`, which the module loader replaces with `patched`
/// if the system has the capability `{cap}`. The two must have the same length.
macro_rules! alternative {
    (default: $default:expr, patched: $patched:expr) => {
        concat!(
            concat!("661:\n", $default, "\n662:\n"),
            alt_instr!(replacement: "663f", length: "664f - 663f"),
            concat!(".subsection 1\n663:\n", $patched, "\n664:\n"),
            // One of these moves backwards, which is an error, unless the lengths are equal.
            ".org . - (664b - 663b) + (662b - 661b)\n",
            ".org . - (662b - 661b) + (664b - 663b)\n",
            ".previous\n",
        )
    };
}

mod atomic;
mod cpu;

/// C's `ARM64_CB_BIT`. In the capability of a `struct alt_instr`, it says that the replacement is a
/// function which the module loader calls to patch the code.
const CALLBACK: u32 = 1 << kernel::bindings::ARM64_CB_SHIFT;

/// Returns whether every CPU has LSE. It costs one branch, which the module loader replaces with a
/// `nop` if they do.
#[inline(always)]
fn has_lse() -> bool {
    // SAFETY: The block is a branch to the label, or a `nop`.
    unsafe {
        asm!("661: b {no}", "662:",
            alt_instr!(replacement: "alt_cb_patch_nops", length: "0"),
            cap = const kernel::bindings::ARM64_HAS_LSE_ATOMICS | CALLBACK,
            no = label { return false; },
            options(nomem, nostack, preserves_flags))
    };
    true
}

impl Barriers for Arch {
    #[inline(always)]
    fn virt_mb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dmb ish") };
    }

    #[inline(always)]
    fn virt_rmb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dmb ishld") };
    }

    #[inline(always)]
    fn virt_wmb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dmb ishst") };
    }

    #[inline(always)]
    fn mb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dsb sy") };
    }

    #[inline(always)]
    fn rmb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dsb ld") };
    }

    #[inline(always)]
    fn wmb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dsb st") };
    }

    #[inline(always)]
    fn dma_mb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dmb osh") };
    }

    #[inline(always)]
    fn dma_rmb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dmb oshld") };
    }

    #[inline(always)]
    fn dma_wmb() {
        // SAFETY: A barrier changes no state.
        unsafe { quiet!("dmb oshst") };
    }

    #[inline(always)]
    fn relax() {
        // SAFETY: A hint changes no state.
        unsafe { quiet!("yield") };
    }
}

impl Bits for Arch {}
