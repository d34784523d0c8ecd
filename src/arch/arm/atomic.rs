// SPDX-License-Identifier: GPL-2.0

//! Atomic operations on 8, 16 and 32 bits.

use super::exclusive::{after, before, exclusive, ordered, prefetch};
use crate::arch::{Int, Mode, Once, OneCpu, Op, Slot, Word};

/// Calls `$emit` with `$args`, the instruction for `$op`, and its last operand as text and as an
/// `asm!` operand.
macro_rules! select {
    ($op:ident, $emit:ident!($($args:tt)*)) => {
        match $op {
            Op::Add(v) => $emit!($($args)*, "add", "{v}", v = in(reg) v),
            Op::Sub(v) => $emit!($($args)*, "sub", "{v}", v = in(reg) v),
            Op::Inc => $emit!($($args)*, "add", "#{v}", v = const 1),
            Op::Dec => $emit!($($args)*, "sub", "#{v}", v = const 1),
            Op::And(v) => $emit!($($args)*, "and", "{v}", v = in(reg) v),
            Op::AndNot(v) => $emit!($($args)*, "bic", "{v}", v = in(reg) v),
            Op::Or(v) => $emit!($($args)*, "orr", "{v}", v = in(reg) v),
            Op::Xor(v) => $emit!($($args)*, "eor", "{v}", v = in(reg) v),
        }
    };
}

/// Applies an instruction to `$slot`, and returns the values before and after it.
macro_rules! fetch {
    ($slot:ident, $size:literal, $insn:literal, $text:literal, $($operand:tt)*) => {{
        let (old, new);
        exclusive!($slot, [
            concat!("ldrex", $size, " {old}, [{p}]"),
            concat!($insn, " {new}, {old}, ", $text),
            concat!("strex", $size, " {failed}, {new}, [{p}]"),
        ], old = out(reg) old, new = out(reg) new, $($operand)*);
        (old, new)
    }};
}

/// Applies an instruction to `$slot`, with one register less than `fetch!`.
macro_rules! modify {
    ($slot:ident, $size:literal, $insn:literal, $text:literal, $($operand:tt)*) => {
        exclusive!($slot, [
            concat!("ldrex", $size, " {value}, [{p}]"),
            concat!($insn, " {value}, {value}, ", $text),
            concat!("strex", $size, " {failed}, {value}, [{p}]"),
        ], value = out(reg) _, $($operand)*)
    };
}

pub(super) use {fetch, modify};

/// Implements `Word` and `Int` for `$ty`. `size` is the suffix of its instructions, as in `ldrexb`.
macro_rules! impl_int {
    ($ty:ty, unsigned: $unsigned:ty, size: $size:literal) => {
        impl Word for $ty {
            #[inline(always)]
            fn load<M: Mode>(slot: &Slot<Self>) -> Self {
                ordered::<M, _>(|| Self::read_once(slot))
            }

            #[inline(always)]
            fn store<M: Mode>(slot: &Slot<Self>, new: Self) {
                ordered::<M, _>(|| Self::write_once(slot, new));
            }

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                let old;
                before::<M>();
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    exclusive!(slot, [
                        concat!("ldrex", $size, " {old}, [{p}]"),
                        concat!("strex", $size, " {failed}, {new}, [{p}]"),
                    ], old = out(reg) old, new = in(reg) new)
                };
                after::<M>();
                old
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                // The load extends with zeros, and the comparison is of all 32 bits.
                let expected = u32::from(old as $unsigned);
                let found: u32;
                before::<M>();
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    exclusive!(slot, [
                        concat!("ldrex", $size, " {found}, [{p}]"),
                        "mov {failed}, #0",
                        "teq {found}, {expected}",
                        "it eq",
                        concat!("strex", $size, "eq {failed}, {new}, [{p}]"),
                    ], found = out(reg) found, expected = in(reg) expected, new = in(reg) new)
                };
                after::<M>();
                // Knowing this saves the compiler an extension before it compares.
                // SAFETY: The load extends with zeros.
                unsafe { core::hint::assert_unchecked(found == u32::from(found as $unsigned)) };
                found as Self
            }
        }

        impl Int for $ty {
            #[inline(always)]
            fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                ordered::<M, _>(|| unsafe { select!(op, fetch!(slot, $size)) })
            }

            #[inline(always)]
            fn modify<M: Mode>(slot: &Slot<Self>, op: Op<Self>) {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                ordered::<M, _>(|| unsafe { select!(op, modify!(slot, $size)) });
            }

            #[inline(always)]
            fn add_const<const V: i32>(slot: &Slot<Self>) {
                // ARM and Thumb-2 can both encode any immediate of eight bits.
                match V {
                    // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                    0..=255 => unsafe { modify!(slot, $size, "add", "#{v}", v = const V as u8) },
                    _ => Self::modify::<OneCpu>(slot, Op::Add(V as Self)),
                }
            }

            #[inline(always)]
            fn fetch_add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> Self {
                let old;
                before::<M>();
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    exclusive!(slot, [
                        concat!("ldrex", $size, " {old}, [{p}]"),
                        "teq {old}, {unless}",
                        "beq 3f",
                        "add {new}, {old}, {v}",
                        concat!("strex", $size, " {failed}, {new}, [{p}]"),
                    ], old = out(reg) old, new = out(reg) _, v = in(reg) v,
                        unless = in(reg) u32::from(unless as $unsigned))
                };
                if old != unless {
                    after::<M>();
                }
                old
            }
        }
    };
}

impl_int!(i8, unsigned: u8, size: "b");
impl_int!(i16, unsigned: u16, size: "h");
impl_int!(i32, unsigned: u32, size: "");
