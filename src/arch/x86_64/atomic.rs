// SPDX-License-Identifier: GPL-2.0

//! Atomic and local operations on a word.

use super::needs_lock;
use crate::arch::{compiler_barrier, Int, Mode, Once, Op, Order, Slot, Word};

/// `$s` is the size suffix, `$class` and `$r` choose a register of that size, `$ax` names `%rax`.
macro_rules! impl_word {
    ($ty:ty, $s:literal, $class:ident, $r:literal, $ax:tt) => {
        impl Word for $ty {
            #[inline(always)]
            fn load<M: Mode>(slot: &Slot<Self>) -> Self {
                let value = Self::read_once(slot);
                if M::ORDER == Order::Acquire {
                    compiler_barrier();
                }
                value
            }

            #[inline(always)]
            fn store<M: Mode>(slot: &Slot<Self>, new: Self) {
                if M::ORDER == Order::Release {
                    compiler_barrier();
                }
                Self::write_once(slot, new);
            }

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                let old;
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    if M::ORDER == Order::OneCpu {
                        // `xchg` would lock implicitly.
                        att!(concat!("mov", $s, " ({p}), %", $ax),
                            concat!("2: cmpxchg", $s, " {v", $r, "}, ({p})"),
                            "jne 2b",
                            p = in(reg) slot.as_ptr(), v = in($class) new, out($ax) old)
                    } else {
                        att!(concat!("xchg", $s, " {v", $r, "}, ({p})"),
                            p = in(reg) slot.as_ptr(), v = inout($class) new => old)
                    }
                };
                old
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                let found;
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    locked!(M, concat!("cmpxchg", $s, " {v", $r, "}, ({p})"),
                        p = in(reg) slot.as_ptr(), v = in($class) new, inout($ax) old => found)
                };
                found
            }
        }
    };
}

impl_word!(i8, "b", reg_byte, "", "al");
impl_word!(i16, "w", reg, ":x", "ax");
impl_word!(i32, "l", reg, ":e", "eax");
impl_word!(i64, "q", reg, ":r", "rax");

/// Passes the one instruction that applies `$op` to memory, and its operands, to `$emit`.
macro_rules! in_place {
    ($emit:ident!($($head:tt)*), $slot:ident, $op:ident, $s:literal, $class:ident, $r:literal) => {
        match $op {
            Op::Inc => $emit!($($head)*, concat!("inc", $s, " ({p})"), p = in(reg) $slot.as_ptr()),
            Op::Dec => $emit!($($head)*, concat!("dec", $s, " ({p})"), p = in(reg) $slot.as_ptr()),
            Op::Add(v) => in_place!(@ $emit!($($head)*), "add", v, $slot, $s, $class, $r),
            Op::Sub(v) => in_place!(@ $emit!($($head)*), "sub", v, $slot, $s, $class, $r),
            Op::And(v) => in_place!(@ $emit!($($head)*), "and", v, $slot, $s, $class, $r),
            Op::AndNot(v) => in_place!(@ $emit!($($head)*), "and", !v, $slot, $s, $class, $r),
            Op::Or(v) => in_place!(@ $emit!($($head)*), "or", v, $slot, $s, $class, $r),
            Op::Xor(v) => in_place!(@ $emit!($($head)*), "xor", v, $slot, $s, $class, $r),
        }
    };
    (@ $emit:ident!($($head:tt)*), $name:literal, $v:expr, $slot:ident, $s:literal, $class:ident, $r:literal) => {
        $emit!($($head)*, concat!($name, $s, " {v", $r, "}, ({p})"),
            p = in(reg) $slot.as_ptr(), v = in($class) $v)
    };
}

/// An unlocked compare-and-swap loop that returns the old value.
///
/// `$step` makes `{new}` from the old value in `%rax`, or gives up with a jump to `3f`. The loop is
/// in one block because `asm!` cannot hand the flags of `cmpxchg` to Rust.
macro_rules! cas_loop {
    ($slot:ident, $s:literal, $class:ident, $r:literal, $ax:tt, [$($step:expr),*] $($args:tt)*) => {{
        let old: Self;
        att!(concat!("mov", $s, " ({p}), %", $ax),
            "2:",
            $($step,)*
            concat!("cmpxchg", $s, " {new", $r, "}, ({p})"), // on failure, %rax = *p
            "jne 2b",
            "3:",
            p = in(reg) $slot.as_ptr(), new = out($class) _, $($args)* out($ax) old);
        old
    }};
}

macro_rules! impl_int {
    ($ty:ty, $s:literal, $class:ident, $r:literal, $ax:tt) => {
        impl Int for $ty {
            #[inline(always)]
            fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
                let old = if let Op::Add(_) | Op::Sub(_) | Op::Inc | Op::Dec = op {
                    let old;
                    // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                    unsafe {
                        locked!(M, concat!("xadd", $s, " {v", $r, "}, ({p})"),
                            p = in(reg) slot.as_ptr(), v = inout($class) op.apply(0) => old)
                    };
                    old
                } else {
                    Self::update::<M>(slot, |old| Some(op.apply(old))).unwrap_or_else(|old| old)
                };
                (old, op.apply(old))
            }

            #[inline(always)]
            fn modify<M: Mode>(slot: &Slot<Self>, op: Op<Self>) {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe { in_place!(locked!(M), slot, op, $s, $class, $r) }
            }

            #[inline(always)]
            fn add_const<const V: i32>(slot: &Slot<Self>) {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    att!(concat!("add", $s, " ${v}, ({p})"), p = in(reg) slot.as_ptr(), v = const V as $ty)
                }
            }

            #[inline(always)]
            fn modify_is_zero<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> bool {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    if needs_lock::<M>() {
                        in_place!(flag!(M, "e"), slot, op, $s, $class, $r)
                    } else {
                        // Without a `lock` the cost of `sete` shows, and a count is seldom zero.
                        in_place!(jump!(M, "e"), slot, op, $s, $class, $r)
                    }
                }
            }

            #[inline(always)]
            fn modify_is_negative<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> bool {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe { in_place!(flag!(M, "s"), slot, op, $s, $class, $r) }
            }

            #[inline(always)]
            fn add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> bool {
                if needs_lock::<M>() {
                    let next = |old: Self| (old != unless).then(|| old.wrapping_add(v));
                    return Self::update::<M>(slot, next).is_ok();
                }
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old = unsafe {
                    cas_loop!(slot, $s, $class, $r, $ax, [
                        concat!("cmp", $s, " {unless", $r, "}, %", $ax),
                        "je 3f",
                        concat!("mov", $s, " {v", $r, "}, {new", $r, "}"),
                        concat!("add", $s, " %", $ax, ", {new", $r, "}")
                    ] v = in($class) v, unless = in($class) unless,)
                };
                old != unless
            }
        }
    };
}

impl_int!(i8, "b", reg_byte, "", "al");
impl_int!(i16, "w", reg, ":x", "ax");
impl_int!(i32, "l", reg, ":e", "eax");
impl_int!(i64, "q", reg, ":r", "rax");
