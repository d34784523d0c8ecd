// SPDX-License-Identifier: GPL-2.0

//! Atomic operations on 64 bits.
//!
//! `ldrexd` and `strexd` need an even register and the next one. `asm!` has no operand for such a
//! pair, so the blocks name them: `r0` and `r1` for an old value that is returned, and `r2` to `r5`
//! for the rest. The first of a pair has the low half, since the kernel is little-endian.

use super::exclusive::{after, before, exclusive, ordered, prefetch};
use crate::arch::{Int, Mode, Op, Slot, Word};
use kernel::sync::atomic::Full;

kernel::static_assert!(cfg!(target_endian = "little") && align_of::<Slot<i64>>() == 8);

#[inline(always)]
fn low(value: i64) -> u32 {
    value as u32
}

#[inline(always)]
fn high(value: i64) -> u32 {
    (value >> 32) as u32
}

#[inline(always)]
fn join(low: u32, high: u32) -> i64 {
    i64::from(high) << 32 | i64::from(low)
}

/// Calls `$emit` with `$slot`, then the instruction and the last operand for each half of `$op`, and
/// then the `asm!` operands that those need.
macro_rules! select {
    ($op:ident, $emit:ident!($slot:ident)) => {
        match $op {
            Op::Add(v) => select!($emit!($slot), "adds", "adc", v),
            Op::Sub(v) => select!($emit!($slot), "subs", "sbc", v),
            Op::Inc => $emit!($slot, "adds" "#1", "adc" "#0",),
            Op::Dec => $emit!($slot, "subs" "#1", "sbc" "#0",),
            Op::And(v) => select!($emit!($slot), "and", "and", v),
            Op::AndNot(v) => select!($emit!($slot), "bic", "bic", v),
            Op::Or(v) => select!($emit!($slot), "orr", "orr", v),
            Op::Xor(v) => select!($emit!($slot), "eor", "eor", v),
        }
    };
    ($emit:ident!($slot:ident), $low:literal, $high:literal, $v:ident) => {
        $emit!($slot, $low "{low}", $high "{high}", low = in(reg) low($v), high = in(reg) high($v),)
    };
}

/// Applies two instructions to `$slot`, and returns the values before and after them.
macro_rules! fetch {
    ($slot:ident, $low:literal $by_low:literal, $high:literal $by_high:literal, $($v:tt)*) => {{
        let (r0, r1, r4, r5);
        exclusive!($slot, [
            "ldrexd r0, r1, [{p}]",
            concat!($low, " r4, r0, ", $by_low),
            concat!($high, " r5, r1, ", $by_high),
            "strexd {failed}, r4, r5, [{p}]",
        ], $($v)* out("r0") r0, out("r1") r1, out("r4") r4, out("r5") r5);
        (join(r0, r1), join(r4, r5))
    }};
}

/// Like `fetch!`, but returns only the new value, and so needs one pair of registers less.
macro_rules! modify {
    ($slot:ident, $low:literal $by_low:literal, $high:literal $by_high:literal, $($v:tt)*) => {{
        let (r4, r5);
        exclusive!($slot, [
            "ldrexd r4, r5, [{p}]",
            concat!($low, " r4, r4, ", $by_low),
            concat!($high, " r5, r5, ", $by_high),
            "strexd {failed}, r4, r5, [{p}]",
        ], $($v)* out("r4") r4, out("r5") r5);
        join(r4, r5)
    }};
}

#[inline(always)]
fn modify_return<M: Mode>(slot: &Slot<i64>, op: Op<i64>) -> i64 {
    // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
    ordered::<M, _>(|| unsafe { select!(op, modify!(slot)) })
}

impl Word for i64 {
    // Only with LPAE are `ldrd` and `strd` single accesses.
    #[inline(always)]
    fn load<M: Mode>(slot: &Slot<Self>) -> Self {
        let (r0, r1);
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        unsafe {
            #[cfg(CONFIG_ARM_LPAE)]
            quiet!("ldrd r0, r1, [{}]", in(reg) slot.as_ptr(), lateout("r0") r0, lateout("r1") r1);
            #[cfg(not(CONFIG_ARM_LPAE))]
            quiet!("ldrexd r0, r1, [{}]", in(reg) slot.as_ptr(), lateout("r0") r0, lateout("r1") r1);
        }
        after::<M>();
        join(r0, r1)
    }

    #[inline(always)]
    fn store<M: Mode>(slot: &Slot<Self>, new: Self) {
        before::<M>();
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        unsafe {
            #[cfg(CONFIG_ARM_LPAE)]
            quiet!("strd r2, r3, [{}]", in(reg) slot.as_ptr(), in("r2") low(new), in("r3") high(new));
            #[cfg(not(CONFIG_ARM_LPAE))]
            exclusive!(slot, ["ldrexd r4, r5, [{p}]", "strexd {failed}, r2, r3, [{p}]"],
                out("r4") _, out("r5") _, in("r2") low(new), in("r3") high(new));
        }
    }

    #[inline(always)]
    fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
        let (r0, r1);
        before::<M>();
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        unsafe {
            exclusive!(slot, ["ldrexd r0, r1, [{p}]", "strexd {failed}, r2, r3, [{p}]"],
                out("r0") r0, out("r1") r1, in("r2") low(new), in("r3") high(new))
        };
        after::<M>();
        join(r0, r1)
    }

    #[inline(always)]
    fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
        let (r0, r1);
        before::<M>();
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        unsafe {
            exclusive!(slot, [
                "ldrexd r0, r1, [{p}]",
                "mov {failed}, #0",
                "teq r0, {low}",
                "it eq",
                "teqeq r1, {high}",
                "it eq",
                "strexdeq {failed}, r4, r5, [{p}]",
            ], low = in(reg) low(old), high = in(reg) high(old),
                out("r0") r0, out("r1") r1, in("r4") low(new), in("r5") high(new))
        };
        after::<M>();
        join(r0, r1)
    }
}

impl Int for i64 {
    #[inline(always)]
    fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        ordered::<M, _>(|| unsafe { select!(op, fetch!(slot)) })
    }

    #[inline(always)]
    fn modify<M: Mode>(slot: &Slot<Self>, op: Op<Self>) {
        modify_return::<M>(slot, op);
    }

    #[inline(always)]
    fn modify_is_zero<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> bool {
        modify_return::<M>(slot, op) == 0
    }

    #[inline(always)]
    fn modify_is_negative<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> bool {
        modify_return::<M>(slot, op) < 0
    }

    #[inline(always)]
    fn fetch_add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> Self {
        let (r0, r1);
        before::<M>();
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        unsafe {
            exclusive!(slot, [
                "ldrexd r0, r1, [{p}]",
                "teq r0, {unless_low}",
                "it eq",
                "teqeq r1, {unless_high}",
                "beq 3f",
                "adds r4, r0, {low}",
                "adc r5, r1, {high}",
                "strexd {failed}, r4, r5, [{p}]",
            ], low = in(reg) low(v), high = in(reg) high(v),
                unless_low = in(reg) low(unless), unless_high = in(reg) high(unless),
                out("r0") r0, out("r1") r1, out("r4") _, out("r5") _)
        };
        let old = join(r0, r1);
        if old != unless {
            after::<M>();
        }
        old
    }

    #[inline(always)]
    fn dec_if_positive(slot: &Slot<Self>) -> Self {
        let (r0, r1);
        before::<Full>();
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        unsafe {
            exclusive!(slot, [
                "ldrexd r0, r1, [{p}]",
                "subs r0, r0, #1",
                "sbc r1, r1, #0",
                "teq r1, #0",
                "bmi 3f",
                "strexd {failed}, r0, r1, [{p}]",
            ], out("r0") r0, out("r1") r1)
        };
        after::<Full>();
        join(r0, r1)
    }
}
