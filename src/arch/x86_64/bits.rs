// SPDX-License-Identifier: GPL-2.0

//! Bit operations.
//!
//! `bts`, `btr` and `btc` find the word themselves from a bit number in a register, and leave
//! the bit's old value in the carry flag. A constant bit needs no register at all. `bt` on
//! memory is slower than a load and a shift, so a test has no assembly.

use crate::arch::{Arch, BitOp, BitRef, Bits, Mode, OneCpu, Position};
use kernel::sync::atomic::Full;

/// Chooses the instruction that applies `op`, with the operands `on` as the assembly spells them.
/// Appends it and the `asm!` operands to the arguments of `$emit`.
macro_rules! bit_insn {
    ($emit:ident!($($head:tt)*), op: $op:ident, on: $on:literal, $($operands:tt)*) => {
        match $op {
            BitOp::Set => $emit!($($head)*, concat!("btsq ", $on), $($operands)*),
            BitOp::Clear => $emit!($($head)*, concat!("btrq ", $on), $($operands)*),
            BitOp::Change => $emit!($($head)*, concat!("btcq ", $on), $($operands)*),
        }
    };
}

#[inline(always)]
fn modify_at<M: Mode, P: Position>(bit: BitRef<'_, P>, op: BitOp) {
    // SAFETY: It accesses the word of `bit`, which is a `Slot` by the invariants of `BitRef`.
    unsafe {
        bit_insn!(locked!(M), op: op, on: "{nr}, ({p})", p = in(reg) bit.base, nr = in(reg) bit.nr)
    }
}

#[inline(always)]
fn test_and_modify_at<M: Mode, P: Position>(bit: BitRef<'_, P>, op: BitOp) -> bool {
    let p = bit.base;
    // SAFETY: It accesses the word of `bit`, which is a `Slot` by the invariants of `BitRef`.
    unsafe {
        if P::IS_CONST {
            bit_insn!(test_by_setcc!(M, condition: "c"), op: op, on: "${nr}, {word}({p})",
                p = in(reg) p, nr = const P::NR % 64, word = const P::NR / 64 * 8)
        } else {
            bit_insn!(test_by_setcc!(M, condition: "c"), op: op, on: "{nr}, ({p})",
                p = in(reg) p, nr = in(reg) bit.nr)
        }
    }
}

impl Bits for Arch {
    /// The kernel is compiled for CPUs without `popcnt`. So this is a call, as in C, with a `struct
    /// alt_instr` that has the module loader replace it by that instruction where the CPU has it.
    #[inline(always)]
    fn weight(word: usize) -> usize {
        use kernel::bindings::{alt_instr, X86_FEATURE_POPCNT};

        // The bindings hide the struct's fields, so `ffi/asm_layouts.h` checks their offsets.
        kernel::static_assert!(crate::arch::same_layout::<alt_instr, [u8; 14]>());

        let count;
        // SAFETY: The call and its replacement have 5 bytes each, and change only `%rax` and the flags.
        unsafe {
            core::arch::asm!(
                "2: call __sw_hweight64",
                ".pushsection .altinstr_replacement, \"ax\"",
                "3: popcntq %rdi, %rax",
                ".popsection",
                ".pushsection .altinstructions, \"aM\", @progbits, 14",
                ".long 2b - ., 3b - ., {feature}", // where, by what, and on which CPUs
                ".byte 5, 5",                      // the two lengths
                ".popsection",
                feature = const X86_FEATURE_POPCNT,
                in("rdi") word, lateout("rax") count, options(att_syntax, pure, nomem)
            )
        };
        count
    }

    #[inline(always)]
    fn modify<P: Position>(bit: BitRef<'_, P>, op: BitOp) {
        if !P::IS_CONST {
            return modify_at::<Full, P>(bit, op);
        }
        macro_rules! byte {
            ($name:literal, $mask:expr) => {
                locked!(Full, concat!($name, " ${mask}, {byte}({p})"), p = in(reg) bit.base,
                    mask = const $mask, byte = const P::NR / 8)
            };
        }
        // SAFETY: It accesses one byte of the word of `bit`, whose number is `P::NR`.
        unsafe {
            match op {
                BitOp::Set => byte!("orb", 1u8 << (P::NR % 8)),
                BitOp::Clear => byte!("andb", !(1u8 << (P::NR % 8))),
                BitOp::Change => byte!("xorb", 1u8 << (P::NR % 8)),
            }
        }
    }

    #[inline(always)]
    fn test_and_modify<P: Position>(bit: BitRef<'_, P>, op: BitOp) -> bool {
        test_and_modify_at::<Full, P>(bit, op)
    }

    #[inline(always)]
    fn lock<P: Position>(bit: BitRef<'_, P>) -> bool {
        Self::test_and_modify(bit, BitOp::Set)
    }

    #[inline(always)]
    fn unlock<P: Position>(bit: BitRef<'_, P>) {
        Self::modify(bit, BitOp::Clear);
    }

    #[inline(always)]
    unsafe fn modify_exclusive<P: Position>(bit: BitRef<'_, P>, op: BitOp) {
        if P::IS_CONST {
            // SAFETY: The requirement is the same.
            unsafe { bit.fetch_plain(op) };
        } else {
            modify_at::<OneCpu, P>(bit, op);
        }
    }

    #[inline(always)]
    unsafe fn test_and_modify_exclusive<P: Position>(bit: BitRef<'_, P>, op: BitOp) -> bool {
        test_and_modify_at::<OneCpu, P>(bit, op)
    }
}
