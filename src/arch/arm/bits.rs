// SPDX-License-Identifier: GPL-2.0

//! Bit operations. They are the atomic operations on a word, but the mask of a constant bit is an
//! immediate. ARM and Thumb-2 can both encode any single bit.

use super::{
    atomic::{fetch, modify},
    exclusive::{exclusive, ordered, prefetch},
};
use crate::arch::{Arch, BitOp, BitRef, Bits, Int, Mode, Position, Word};
use kernel::sync::atomic::{Acquire, Full, Relaxed, Release};

/// Calls `$emit` with `$slot`, the instruction for `$op`, and the mask of the constant bit `$nr`.
macro_rules! select {
    ($op:ident, $nr:expr, $emit:ident!($slot:ident)) => {
        match $op {
            BitOp::Set => $emit!($slot, "", "orr", "#{v}", v = const 1u32 << ($nr % 32)),
            BitOp::Clear => $emit!($slot, "", "bic", "#{v}", v = const 1u32 << ($nr % 32)),
            BitOp::Change => $emit!($slot, "", "eor", "#{v}", v = const 1u32 << ($nr % 32)),
        }
    };
}

#[inline(always)]
fn modify_bit<M: Mode, P: Position>(bit: BitRef<'_, P>, op: BitOp) {
    let slot = bit.word();
    if !P::IS_CONST {
        return i32::modify::<M>(slot, bit.op(op));
    }
    // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
    ordered::<M, _>(|| unsafe { select!(op, P::NR, modify!(slot)) });
}

#[inline(always)]
fn fetch_bit<M: Mode, P: Position>(bit: BitRef<'_, P>, op: BitOp) -> bool {
    if !P::IS_CONST {
        return bit.fetch::<M>(op);
    }
    let slot = bit.word();
    // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
    let (old, _): (i32, i32) = ordered::<M, _>(|| unsafe { select!(op, P::NR, fetch!(slot)) });
    old & bit.mask() != 0
}

impl Bits for Arch {
    #[inline(always)]
    fn modify<P: Position>(bit: BitRef<'_, P>, op: BitOp) {
        modify_bit::<Relaxed, P>(bit, op);
    }

    #[inline(always)]
    fn test_and_modify<P: Position>(bit: BitRef<'_, P>, op: BitOp) -> bool {
        fetch_bit::<Full, P>(bit, op)
    }

    #[inline(always)]
    fn lock<P: Position>(bit: BitRef<'_, P>) -> bool {
        i32::load::<Relaxed>(bit.word()) & bit.mask() != 0
            || fetch_bit::<Acquire, P>(bit, BitOp::Set)
    }

    #[inline(always)]
    fn unlock<P: Position>(bit: BitRef<'_, P>) {
        modify_bit::<Release, P>(bit, BitOp::Clear);
    }
}
