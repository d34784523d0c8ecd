// SPDX-License-Identifier: GPL-2.0

//! Atomic and local operations on a word.

use super::needs_lock;
use crate::arch::{compiler_barrier, Int, Mode, Once, Op, Order, Slot, Word};

/// Implements `Word` for `$ty`.
///
/// - `size` is the suffix of an instruction of that width, as in `movl`.
/// - `class` is the `asm!` register class that holds the type.
/// - `reg` is the `asm!` modifier that prints a register at that width.
/// - `ax` is the name of `%rax` at that width, which `cmpxchg` uses implicitly.
macro_rules! impl_word {
    ($ty:ty, size: $size:literal, class: $class:ident, reg: $reg:literal, ax: $ax:tt) => {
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
                        // `xchg` with memory is always locked, so this loops on `cmpxchg` instead.
                        att!(concat!("mov", $size, " ({p}), %", $ax),
                            concat!("2: cmpxchg", $size, " {v", $reg, "}, ({p})"),
                            "jne 2b",
                            p = in(reg) slot.as_ptr(), v = in($class) new, out($ax) old)
                    } else {
                        att!(concat!("xchg", $size, " {v", $reg, "}, ({p})"),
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
                    locked!(M, concat!("cmpxchg", $size, " {v", $reg, "}, ({p})"),
                        p = in(reg) slot.as_ptr(), v = in($class) new, inout($ax) old => found)
                };
                found
            }
        }
    };
}

impl_word!(i8, size: "b", class: reg_byte, reg: "", ax: "al");
impl_word!(i16, size: "w", class: reg, reg: ":x", ax: "ax");
impl_word!(i32, size: "l", class: reg, reg: ":e", ax: "eax");
impl_word!(i64, size: "q", class: reg, reg: ":r", ax: "rax");

/// Chooses the one instruction that applies `op` to `slot`, and appends it and its operands to the
/// arguments of `$emit`.
macro_rules! in_place {
    ($emit:ident!($($head:tt)*), slot: $slot:ident, op: $op:ident,
     size: $size:literal, class: $class:ident, reg: $reg:literal) => {{
        macro_rules! unary {
            ($insn:literal) => {
                $emit!($($head)*, concat!($insn, $size, " ({p})"), p = in(reg) $slot.as_ptr())
            };
        }
        macro_rules! binary {
            ($insn:literal, $v:expr) => {
                $emit!($($head)*, concat!($insn, $size, " {v", $reg, "}, ({p})"),
                    p = in(reg) $slot.as_ptr(), v = in($class) $v)
            };
        }
        match $op {
            Op::Inc => unary!("inc"),
            Op::Dec => unary!("dec"),
            Op::Add(v) => binary!("add", v),
            Op::Sub(v) => binary!("sub", v),
            Op::And(v) => binary!("and", v),
            Op::AndNot(v) => binary!("and", !v),
            Op::Or(v) => binary!("or", v),
            Op::Xor(v) => binary!("xor", v),
        }
    }};
}

/// Runs a compare-and-swap loop without `lock`, and returns the old value.
///
/// `steps` compute `{new}` from the old value in `%rax`, or give up with a jump to `3f`. The `asm!`
/// operands that they use come last. The loop is one block because `asm!` cannot hand the flags of
/// `cmpxchg` to Rust.
macro_rules! cas_loop {
    (slot: $slot:ident, size: $size:literal, class: $class:ident, reg: $reg:literal, ax: $ax:tt,
     steps: [$($step:expr),*], $($operands:tt)*) => {{
        let old: Self;
        att!(concat!("mov", $size, " ({p}), %", $ax),
            "2:",
            $($step,)*
            concat!("cmpxchg", $size, " {new", $reg, "}, ({p})"), // on failure, %rax = *p
            "jne 2b",
            "3:",
            p = in(reg) $slot.as_ptr(), new = out($class) _, $($operands)* out($ax) old);
        old
    }};
}

/// Implements `Int` for `$ty`. The arguments are those of `impl_word!`.
macro_rules! impl_int {
    ($ty:ty, size: $size:literal, class: $class:ident, reg: $reg:literal, ax: $ax:tt) => {
        impl Int for $ty {
            #[inline(always)]
            fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
                let old = if let Op::Add(_) | Op::Sub(_) | Op::Inc | Op::Dec = op {
                    let old;
                    // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                    unsafe {
                        locked!(M, concat!("xadd", $size, " {v", $reg, "}, ({p})"),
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
                unsafe {
                    in_place!(locked!(M), slot: slot, op: op, size: $size, class: $class, reg: $reg)
                }
            }

            #[inline(always)]
            fn add_const<const V: i32>(slot: &Slot<Self>) {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    att!(concat!("add", $size, " ${v}, ({p})"),
                        p = in(reg) slot.as_ptr(), v = const V as $ty)
                }
            }

            #[inline(always)]
            fn modify_is_zero<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> bool {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    if needs_lock::<M>() {
                        in_place!(test_by_setcc!(M, condition: "e"),
                            slot: slot, op: op, size: $size, class: $class, reg: $reg)
                    } else {
                        // Without `lock` the instruction is so cheap that `sete` adds noticeably to
                        // it. A jump predicts well, because a count seldom reaches zero.
                        in_place!(test_by_jump!(M, condition: "e"),
                            slot: slot, op: op, size: $size, class: $class, reg: $reg)
                    }
                }
            }

            #[inline(always)]
            fn modify_is_negative<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> bool {
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    in_place!(test_by_setcc!(M, condition: "s"),
                        slot: slot, op: op, size: $size, class: $class, reg: $reg)
                }
            }

            #[inline(always)]
            fn add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> bool {
                if needs_lock::<M>() {
                    let next = |old: Self| (old != unless).then(|| old.wrapping_add(v));
                    return Self::update::<M>(slot, next).is_ok();
                }
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                let old = unsafe {
                    cas_loop!(slot: slot, size: $size, class: $class, reg: $reg, ax: $ax, steps: [
                        concat!("cmp", $size, " {unless", $reg, "}, %", $ax),
                        "je 3f",
                        concat!("mov", $size, " {v", $reg, "}, {new", $reg, "}"),
                        concat!("add", $size, " %", $ax, ", {new", $reg, "}")
                    ], v = in($class) v, unless = in($class) unless,)
                };
                old != unless
            }
        }
    };
}

impl_int!(i8, size: "b", class: reg_byte, reg: "", ax: "al");
impl_int!(i16, size: "w", class: reg, reg: ":x", ax: "ax");
impl_int!(i32, size: "l", class: reg, reg: ":e", ax: "eax");
impl_int!(i64, size: "q", class: reg, reg: ":r", ax: "rax");
