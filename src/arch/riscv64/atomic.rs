// SPDX-License-Identifier: GPL-2.0

//! Atomic operations on a word.
//!
//! An LR/SC loop is always one block, so that the compiler cannot put a memory access inside it.
//! Its outputs are `out`, never `lateout`, because a retry reads the inputs again.
//!
//! `lr.w` sign-extends what it loads, and branches compare all 64 bits. The upper half of a 32-bit
//! `asm!` input is undefined, so every value that a loop compares is passed in 64 bits.

use crate::arch::{Int, Mode, Once, Op, Order, Slot, Word};
use kernel::sync::atomic::Full;

/// Calls `$emit` with the pieces of assembly that give the ordering `$mode`, and then with `$args`.
///
/// - `before` is a fence in front of the operation.
/// - `amo` is the suffix of an AMO instruction, and `after_amo` is a fence after it.
/// - `sc` is the suffix of a store-conditional, and `after_sc` is a fence after one that succeeded.
macro_rules! ordered {
    ($mode:ty, $emit:ident!($($args:tt)*)) => {
        match <$mode>::ORDER {
            Order::OneCpu | Order::Relaxed => $emit!(before: "",
                amo: "", after_amo: "", sc: "", after_sc: "", $($args)*),
            Order::Acquire => $emit!(before: "",
                amo: "", after_amo: fence!("r, rw"), sc: "", after_sc: fence!("r, rw"), $($args)*),
            Order::Release => $emit!(before: fence!("rw, w"),
                amo: "", after_amo: "", sc: "", after_sc: "", $($args)*),
            Order::Full => $emit!(before: "",
                amo: ".aqrl", after_amo: "", sc: ".rl", after_sc: fence!("rw, rw"), $($args)*),
        }
    };
}

/// Applies the instruction `amo<insn>.<size>` to `slot` and `value`, and returns the old value.
macro_rules! amo {
    (before: $before:expr, amo: $amo:literal, after_amo: $after_amo:expr,
     sc: $_sc:literal, after_sc: $_after_sc:expr,
     insn: $insn:literal, size: $size:literal, slot: $slot:ident, value: $v:expr) => {{
        let old: Self;
        quiet!($before, concat!("amo", $insn, ".", $size, $amo, " {old}, {v}, ({p})"), $after_amo,
            p = in(reg) $slot.as_ptr(), v = in(reg) $v, old = lateout(reg) old);
        old
    }};
}

/// Runs an LR/SC loop on `ptr`, and returns the old value.
///
/// `steps` are the instructions between the load and the store. They find the loaded value in
/// `{old}`, may write to `{t}`, and can give up with a jump to `3f`. `store` is the register to
/// store. The `asm!` operands that the steps use come last.
macro_rules! lrsc {
    (before: $before:expr, amo: $_amo:literal, after_amo: $_after_amo:expr,
     sc: $sc:literal, after_sc: $after_sc:expr,
     size: $size:literal, ptr: $p:expr, steps: [$($step:expr),*], store: $store:literal
     $($operands:tt)*) => {{
        let old;
        quiet!($before,
            concat!("2: lr.", $size, " {old}, ({p})"),
            $($step,)*
            concat!("sc.", $size, $sc, " {t}, ", $store, ", ({p})"),
            "bnez {t}, 2b",
            $after_sc,
            "3:",
            p = in(reg) $p, old = out(reg) old, t = out(reg) _ $($operands)*);
        old
    }};
}

macro_rules! load_and_store {
    () => {
        #[inline(always)]
        fn load<M: Mode>(slot: &Slot<Self>) -> Self {
            let value = Self::read_once(slot);
            if M::ORDER == Order::Acquire {
                // SAFETY: A fence changes no state.
                unsafe { quiet!(fence!("r, rw")) };
            }
            value
        }

        #[inline(always)]
        fn store<M: Mode>(slot: &Slot<Self>, new: Self) {
            if M::ORDER == Order::Release {
                // SAFETY: A fence changes no state.
                unsafe { quiet!(fence!("rw, w")) };
            }
            Self::write_once(slot, new);
        }
    };
}

/// Returns the aligned 32-bit word around `slot`, and the shift of `slot` within it.
#[inline(always)]
fn enclosing_word<T>(slot: &Slot<T>) -> (*mut T, usize) {
    let p = slot.as_ptr();
    (p.map_addr(|addr| addr & !3), (p.addr() & 3) * 8)
}

/// Implements `Word` for an 8-bit or 16-bit type. The "A" extension has no instructions narrower
/// than 32 bits, so the exchanges work on the aligned 32-bit word that contains the value.
macro_rules! impl_subword {
    ($ty:ty, unsigned: $unsigned:ty) => {
        impl Word for $ty {
            load_and_store!();

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                let (p, shift) = enclosing_word(slot);
                let place = |v: Self| u64::from(v as $unsigned) << shift;
                // SAFETY: The aligned word is in the same page as `slot`, so it is writable. The
                // loop stores the word's other bytes with the values that it loaded, and `sc`
                // fails if anything has written to them since.
                let old: u64 = unsafe {
                    ordered!(M, lrsc!(size: "w", ptr: p,
                        steps: ["and {t}, {old}, {others}", "or {t}, {t}, {new}"], store: "{t}",
                        others = in(reg) !place(-1), new = in(reg) place(new)))
                };
                (old >> shift) as Self
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                let (p, shift) = enclosing_word(slot);
                let place = |v: Self| u64::from(v as $unsigned) << shift;
                // SAFETY: The aligned word is in the same page as `slot`, so it is writable. The
                // loop stores the word's other bytes with the values that it loaded, and `sc`
                // fails if anything has written to them since.
                let found: u64 = unsafe {
                    ordered!(M, lrsc!(size: "w", ptr: p,
                        steps: [
                            "and {t}, {old}, {mask}", // the mask also drops the sign extension
                            "bne {t}, {expected}, 3f",
                            "xor {t}, {old}, {flip}"
                        ],
                        store: "{t}",
                        mask = in(reg) place(-1), expected = in(reg) place(old),
                        flip = in(reg) place(old) ^ place(new)))
                };
                (found >> shift) as Self
            }
        }
    };
}

impl_subword!(i8, unsigned: u8);
impl_subword!(i16, unsigned: u16);

impl Int for i8 {}
impl Int for i16 {}

/// Calls `$emit` with the name and the operand of the AMO for `$op`.
macro_rules! select_amo {
    ($op:ident, $emit:ident) => {
        match $op {
            Op::Add(_) | Op::Sub(_) | Op::Inc | Op::Dec => $emit!("add", $op.apply(0)),
            Op::And(v) => $emit!("and", v),
            Op::AndNot(v) => $emit!("and", !v),
            Op::Or(v) => $emit!("or", v),
            Op::Xor(v) => $emit!("xor", v),
        }
    };
}

/// Implements `Word` and `Int` for `$ty`. `size` is the suffix of its instructions, as in `lr.w`.
macro_rules! impl_int {
    ($ty:ty, size: $size:literal) => {
        impl Word for $ty {
            load_and_store!();

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe { ordered!(M, amo!(insn: "swap", size: $size, slot: slot, value: new)) }
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    ordered!(M, lrsc!(size: $size, ptr: slot.as_ptr(),
                        steps: ["bne {old}, {expected}, 3f"], store: "{new}",
                        expected = in(reg) i64::from(old), new = in(reg) new))
                }
            }
        }

        impl Int for $ty {
            #[inline(always)]
            fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
                macro_rules! emit_amo {
                    ($insn:literal, $v:expr) => {
                        ordered!(M, amo!(insn: $insn, size: $size, slot: slot, value: $v))
                    };
                }
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old = unsafe { select_amo!(op, emit_amo) };
                (old, op.apply(old))
            }

            #[inline(always)]
            fn fetch_add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    ordered!(M, lrsc!(size: $size, ptr: slot.as_ptr(),
                        steps: ["beq {old}, {unless}, 3f", "add {t}, {old}, {v}"], store: "{t}",
                        unless = in(reg) i64::from(unless), v = in(reg) v))
                }
            }

            #[inline(always)]
            fn inc_unless_negative(slot: &Slot<Self>) -> bool {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old: i64 = unsafe {
                    ordered!(Full, lrsc!(size: $size, ptr: slot.as_ptr(),
                        steps: ["bltz {old}, 3f", "addi {t}, {old}, 1"], store: "{t}"))
                };
                old >= 0
            }

            #[inline(always)]
            fn dec_unless_positive(slot: &Slot<Self>) -> bool {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old: i64 = unsafe {
                    ordered!(Full, lrsc!(size: $size, ptr: slot.as_ptr(),
                        steps: ["bgtz {old}, 3f", "addi {t}, {old}, -1"], store: "{t}"))
                };
                old <= 0
            }

            // As in C, `addi` subtracts in 64 bits. So `i32::MIN` gives a negative result and does
            // not wrap, and nothing is stored.
            #[inline(always)]
            fn dec_if_positive(slot: &Slot<Self>) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old: Self = unsafe {
                    ordered!(Full, lrsc!(size: $size, ptr: slot.as_ptr(),
                        steps: ["addi {t}, {old}, -1", "bltz {t}, 3f"], store: "{t}"))
                };
                old.wrapping_sub(1)
            }
        }
    };
}

impl_int!(i32, size: "w");
impl_int!(i64, size: "d");
