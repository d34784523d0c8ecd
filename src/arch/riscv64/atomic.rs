// SPDX-License-Identifier: GPL-2.0

//! Atomic operations on a word.
//!
//! An LR/SC loop is always one block, so that the compiler cannot put a memory access inside it.
//! Its outputs are `out`, never `lateout`, because a retry reads the inputs again. `lr.w` extends
//! with the sign and branches compare all 64 bits, while the upper half of a 32-bit `asm!` input is
//! undefined; so every value to compare goes in as an `i64`.

use crate::arch::{Int, Mode, Once, Op, Order, Slot, Word};
use kernel::sync::atomic::Full;

/// Calls `$emit` with what `$m` puts before the operation, on an AMO, after an AMO, on the
/// conditional store, and after a successful one.
macro_rules! ordered {
    ($m:ty, $emit:ident!($($args:tt)*)) => {
        match <$m>::ORDER {
            Order::OneCpu | Order::Relaxed => $emit!("", "", "", "", "", $($args)*),
            Order::Acquire => $emit!("", "", fence!("r, rw"), "", fence!("r, rw"), $($args)*),
            Order::Release => $emit!(fence!("rw, w"), "", "", "", "", $($args)*),
            Order::Full => $emit!("", ".aqrl", "", ".rl", fence!("rw, rw"), $($args)*),
        }
    };
}

/// One AMO instruction. Returns the old value.
macro_rules! amo {
    ($before:expr, $aqrl:literal, $after:expr, $rl:literal, $done:expr,
     $name:literal, $s:literal, $slot:ident, $v:expr) => {{
        let old: Self;
        quiet!($before, concat!("amo", $name, ".", $s, $aqrl, " {old}, {v}, ({p})"), $after,
            p = in(reg) $slot.as_ptr(), v = in(reg) $v, old = lateout(reg) old);
        old
    }};
}

/// An LR/SC loop that stores the register `$new` and returns the old value.
///
/// `$step` computes from `{old}` into `{t}`, or gives up with a jump to `3f`.
macro_rules! lrsc {
    ($before:expr, $aqrl:literal, $after:expr, $rl:literal, $done:expr,
     $s:literal, $p:expr, [$($step:expr),*], $new:literal $($args:tt)*) => {{
        let old;
        quiet!($before,
            concat!("2: lr.", $s, " {old}, ({p})"),
            $($step,)*
            concat!("sc.", $s, $rl, " {t}, ", $new, ", ({p})"),
            "bnez {t}, 2b",
            $done,
            "3:",
            p = in(reg) $p, old = out(reg) old, t = out(reg) _ $($args)*);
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

/// The "A" extension has nothing narrower than 32 bits, so these work on the enclosing word.
macro_rules! impl_subword {
    ($ty:ty, $bits:ty) => {
        impl Word for $ty {
            load_and_store!();

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                let (p, shift) = enclosing_word(slot);
                let place = |v: Self| u64::from(v as $bits) << shift;
                // SAFETY: The word is in the page of `slot`. Its other bytes are stored only if
                // nothing wrote them since the load, and with the values that they had.
                let old: u64 = unsafe {
                    ordered!(M, lrsc!("w", p,
                        ["and {t}, {old}, {others}", "or {t}, {t}, {new}"], "{t}",
                        others = in(reg) !place(-1), new = in(reg) place(new)))
                };
                (old >> shift) as Self
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                let (p, shift) = enclosing_word(slot);
                let place = |v: Self| u64::from(v as $bits) << shift;
                // SAFETY: The word is in the page of `slot`. Its other bytes are stored only if
                // nothing wrote them since the load, and with the values that they had.
                let found: u64 = unsafe {
                    ordered!(M, lrsc!("w", p, [
                            "and {t}, {old}, {mask}", // the mask also drops the sign extension
                            "bne {t}, {expected}, 3f",
                            "xor {t}, {old}, {flip}"
                        ], "{t}",
                        mask = in(reg) place(-1), expected = in(reg) place(old),
                        flip = in(reg) place(old) ^ place(new)))
                };
                (found >> shift) as Self
            }
        }
    };
}

impl_subword!(i8, u8);
impl_subword!(i16, u16);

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

macro_rules! impl_int {
    ($ty:ty, $s:literal) => {
        impl Word for $ty {
            load_and_store!();

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe { ordered!(M, amo!("swap", $s, slot, new)) }
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    ordered!(M, lrsc!($s, slot.as_ptr(), ["bne {old}, {expected}, 3f"], "{new}",
                        expected = in(reg) i64::from(old), new = in(reg) new))
                }
            }
        }

        impl Int for $ty {
            #[inline(always)]
            fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
                macro_rules! with {
                    ($name:literal, $v:expr) => {
                        ordered!(M, amo!($name, $s, slot, $v))
                    };
                }
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old = unsafe { select_amo!(op, with) };
                (old, op.apply(old))
            }

            #[inline(always)]
            fn fetch_add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    ordered!(M, lrsc!($s, slot.as_ptr(),
                        ["beq {old}, {unless}, 3f", "add {t}, {old}, {v}"], "{t}",
                        unless = in(reg) i64::from(unless), v = in(reg) v))
                }
            }

            #[inline(always)]
            fn inc_unless_negative(slot: &Slot<Self>) -> bool {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old: i64 = unsafe {
                    ordered!(Full, lrsc!($s, slot.as_ptr(),
                        ["bltz {old}, 3f", "addi {t}, {old}, 1"], "{t}"))
                };
                old >= 0
            }

            #[inline(always)]
            fn dec_unless_positive(slot: &Slot<Self>) -> bool {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old: i64 = unsafe {
                    ordered!(Full, lrsc!($s, slot.as_ptr(),
                        ["bgtz {old}, 3f", "addi {t}, {old}, -1"], "{t}"))
                };
                old <= 0
            }

            // As in C, the subtraction has 64 bits, so it leaves `i32::MIN` alone.
            #[inline(always)]
            fn dec_if_positive(slot: &Slot<Self>) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old: Self = unsafe {
                    ordered!(Full, lrsc!($s, slot.as_ptr(),
                        ["addi {t}, {old}, -1", "bltz {t}, 3f"], "{t}"))
                };
                old.wrapping_sub(1)
            }
        }
    };
}

impl_int!(i32, "w");
impl_int!(i64, "d");
