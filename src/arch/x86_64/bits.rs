// SPDX-License-Identifier: GPL-2.0

//! Bit operations.
//!
//! `bts`, `btr` and `btc` find the word themselves from a bit number in a register, and leave
//! the bit's old value in the carry flag. A constant bit number becomes an immediate and an offset.
//! `test_bit` has no assembly here, because `bt` on memory is slower than a load and a shift.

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
    // SAFETY: The instruction accesses only the word that holds the bit, and `BitRef::new` requires
    // that word to be a valid `Slot`.
    unsafe {
        bit_insn!(locked!(M), op: op, on: "{nr}, ({p})", p = in(reg) bit.base, nr = in(reg) bit.nr)
    }
}

#[inline(always)]
fn test_and_modify_at<M: Mode, P: Position>(bit: BitRef<'_, P>, op: BitOp) -> bool {
    let p = bit.base;
    // SAFETY: The instruction accesses only the word that holds the bit. `BitRef::new` requires
    // that word to be a valid `Slot`, and `P::NR` to be the bit's number if `P::IS_CONST`.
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
    /// The kernel is compiled for CPUs without `popcnt`. So, as in C, this is a call with a
    /// `struct alt_instr`, which makes the module loader patch in `popcnt` if the CPU has it.
    #[inline(always)]
    fn weight(word: usize) -> usize {
        use kernel::bindings::{alt_instr, X86_FEATURE_POPCNT};

        // The bindings hide the struct's fields, so `ffi/asm_layouts.h` checks their offsets.
        kernel::static_assert!(crate::arch::same_layout::<alt_instr, [u8; 14]>());

        let count;
        // SAFETY: The call and its replacement are 5 bytes long, as the entry says. Both change
        // only `%rax` and the flags, because `__sw_hweight64` preserves every other register.
        unsafe {
            core::arch::asm!(
                "2: call __sw_hweight64",
                ".pushsection .altinstr_replacement, \"ax\"",
                "3: popcntq %rdi, %rax",
                ".popsection",
                ".pushsection .altinstructions, \"aM\", @progbits, 14",
                ".long 2b - ., 3b - ., {feature}", // instr_offset, repl_offset, ft_flags
                ".byte 5, 5",                      // instrlen, replacementlen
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
        // SAFETY: `P::IS_CONST` holds here, so the bit's number is `P::NR`. The instruction
        // accesses one byte of the word that holds that bit, which is a valid `Slot`.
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
            // SAFETY: The caller guarantees that nothing else accesses the bit's word meanwhile.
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
