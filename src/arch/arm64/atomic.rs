// SPDX-License-Identifier: GPL-2.0

//! Atomic operations on a word.
//!
//! An LL/SC loop is always one block, so that the compiler cannot put a memory access inside it.
//! Its outputs are `out`, never `lateout`, because a retry reads the inputs again.

use super::has_lse;
use crate::arch::{Int, Mode, Once, Op, Order, Slot, Word};
use core::arch::asm;
use kernel::{
    bindings::{ARM64_HAS_LDAPR, ARM64_HAS_LSE_ATOMICS},
    sync::atomic::Full,
};

/// Asks for the cache line in a writable state before an LL/SC loop. A CPU has its own data already.
#[inline(always)]
fn prefetch<M: Mode, T>(p: *mut T) {
    if M::ORDER != Order::OneCpu {
        // SAFETY: A prefetch is a hint, and never faults.
        unsafe { quiet!("prfm pstl1strm, [{}]", in(reg) p) };
    }
}

/// Calls `$emit` with what `$m` adds to the exclusive load, to the exclusive store, after the loop,
/// and to an LSE instruction.
///
/// `ldaxr` with `stlxr` is not a full barrier: an earlier and a later access can pass each other
/// between the two. A releasing store followed by `dmb ish` is.
macro_rules! ordered {
    ($m:ty, $emit:ident!($($args:tt)*)) => {
        match <$m>::ORDER {
            Order::OneCpu | Order::Relaxed => $emit!("", "", "", "", $($args)*),
            Order::Acquire => $emit!("a", "", "", "a", $($args)*),
            Order::Release => $emit!("", "l", "", "l", $($args)*),
            Order::Full => $emit!("", "l", "dmb ish", "al", $($args)*),
        }
    };
}

macro_rules! xchg {
    ($a:literal, $l:literal, $mb:literal, $al:literal, $s:literal, $r:literal, $($args:tt)*) => {
        quiet!(
            ".arch_extension lse",
            alternative!(
                concat!(
                    "prfm pstl1strm, [{p}]\n",
                    "2: ld", $a, "xr", $s, " {old", $r, "}, [{p}]\n",
                    "st", $l, "xr", $s, " {failed:w}, {new", $r, "}, [{p}]\n",
                    "cbnz {failed:w}, 2b\n",
                    $mb
                ),
                concat!(
                    "swp", $al, $s, " {new", $r, "}, {old", $r, "}, [{p}]\n",
                    "nop\nnop\nnop\n.ifnb ", $mb, "\nnop\n.endif"
                )
            ),
            cap = const ARM64_HAS_LSE_ATOMICS, failed = out(reg) _, $($args)*
        )
    };
}

macro_rules! cmpxchg {
    ($a:literal, $l:literal, $mb:literal, $al:literal, $s:literal, $r:literal,
     $p:ident, $old:expr, $expected:expr, $new:ident) => {{
        let found: Self;
        if has_lse() {
            quiet!(".arch_extension lse",
                concat!("cas", $al, $s, " {old", $r, "}, {new", $r, "}, [{p}]"),
                p = in(reg) $p, old = inout(reg) $old => found, new = in(reg) $new);
        } else {
            prefetch::<M, _>($p);
            quiet!(concat!("2: ld", $a, "xr", $s, " {found", $r, "}, [{p}]"),
                concat!("eor {t", $r, "}, {found", $r, "}, {old", $r, "}"),
                concat!("cbnz {t", $r, "}, 3f"), // a mismatch stores and orders nothing
                concat!("st", $l, "xr", $s, " {t:w}, {new", $r, "}, [{p}]"),
                "cbnz {t:w}, 2b",
                $mb,
                "3:",
                p = in(reg) $p, old = in(reg) $expected, new = in(reg) $new,
                found = out(reg) found, t = out(reg) _);
        }
        found
    }};
}

/// `$s` is the size suffix, `$r` chooses the register's size, and `$bits` is `$ty` without a sign.
macro_rules! impl_word {
    ($ty:ty, $bits:ty, $s:literal, $r:literal) => {
        impl Word for $ty {
            #[inline(always)]
            fn load<M: Mode>(slot: &Slot<Self>) -> Self {
                if M::ORDER != Order::Acquire && !cfg!(CONFIG_LTO) {
                    return Self::read_once(slot);
                }
                let (p, value);
                p = slot.as_ptr();
                // SAFETY: A `Slot` is valid for atomic access, and an aligned load is atomic.
                unsafe {
                    if M::ORDER == Order::Acquire {
                        quiet!(concat!("ldar", $s, " {v", $r, "}, [{p}]"),
                            p = in(reg) p, v = lateout(reg) value)
                    } else {
                        // Link-time optimisation can break address dependencies, so there C makes
                        // `READ_ONCE()` an acquire: `ldar`, or the weaker `ldapr` if the CPU has it.
                        quiet!(".arch_extension rcpc",
                            alternative!(concat!("ldar", $s, " {v", $r, "}, [{p}]"),
                                concat!("ldapr", $s, " {v", $r, "}, [{p}]")),
                            p = in(reg) p, v = lateout(reg) value, cap = const ARM64_HAS_LDAPR)
                    }
                };
                value
            }

            #[inline(always)]
            fn load_plain(slot: &Slot<Self>) -> Self {
                Self::read_once(slot)
            }

            #[inline(always)]
            fn store<M: Mode>(slot: &Slot<Self>, new: Self) {
                if M::ORDER != Order::Release {
                    return Self::write_once(slot, new);
                }
                // SAFETY: A `Slot` is valid for atomic access, and an aligned store is atomic.
                unsafe {
                    quiet!(concat!("stlr", $s, " {v", $r, "}, [{p}]"),
                        p = in(reg) slot.as_ptr(), v = in(reg) new)
                }
            }

            #[inline(always)]
            fn spin_until<M: Mode>(slot: &Slot<Self>, mut done: impl FnMut(Self) -> bool) -> Self {
                loop {
                    let value = Self::load::<M>(slot);
                    if done(value) {
                        return value;
                    }
                    // SAFETY: A `Slot` is valid for atomic access, and the rest are hints.
                    unsafe {
                        quiet!("sevl", "wfe", // takes away any old event
                            concat!("ldxr", $s, " {t", $r, "}, [{p}]"), // a write now makes a new one
                            concat!("eor {t", $r, "}, {t", $r, "}, {v", $r, "}"),
                            concat!("cbnz {t", $r, "}, 2f"),
                            "wfe",
                            "2:",
                            p = in(reg) slot.as_ptr(), v = in(reg) u64::from(value as $bits),
                            t = out(reg) _)
                    };
                }
            }

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                let old;
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    ordered!(M, xchg!($s, $r,
                        p = in(reg) slot.as_ptr(), new = in(reg) new, old = out(reg) old))
                };
                old
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                let p = slot.as_ptr();
                // The exclusive load extends with zeros, so the value to compare must too.
                let expected = u64::from(old as $bits);
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    if size_of::<Self>() < 4 {
                        ordered!(M, cmpxchg!($s, $r, p, old, expected, new))
                    } else {
                        ordered!(M, cmpxchg!($s, $r, p, old, old, new))
                    }
                }
            }
        }
    };
}

impl_word!(i8, u8, "b", ":w");
impl_word!(i16, u16, "h", ":w");
impl_word!(i32, u32, "", ":w");
impl_word!(i64, u64, "", ":x");

/// Applies `$op` in an LL/SC loop, and returns the old and the new value.
///
/// ```text
/// 2: ld[a]xr  old, [p]
///    <op>     new, old, v
///    st[l]xr  failed, new, [p]
///    cbnz     failed, 2b
///    [dmb ish]
/// ```
macro_rules! llsc {
    ($a:literal, $l:literal, $mb:literal, $al:literal, $s:literal, $r:literal, $p:ident, $op:ident) => {{
        macro_rules! with {
            ($name:literal, $v:expr) => {
                llsc!(@ $a, $l, $mb, $s, $r, $name, concat!("{v", $r, "}"),
                    p = in(reg) $p, v = in(reg) $v)
            };
        }
        prefetch::<M, _>($p);
        match $op {
            Op::Inc => llsc!(@ $a, $l, $mb, $s, $r, "add", "#1", p = in(reg) $p),
            Op::Dec => llsc!(@ $a, $l, $mb, $s, $r, "sub", "#1", p = in(reg) $p),
            Op::Add(v) => with!("add", v),
            Op::Sub(v) => with!("sub", v),
            Op::And(v) => with!("and", v),
            Op::AndNot(v) => with!("bic", v),
            Op::Or(v) => with!("orr", v),
            Op::Xor(v) => with!("eor", v),
        }
    }};
    (@ $a:literal, $l:literal, $mb:literal, $s:literal, $r:literal, $name:literal, $v:expr, $($args:tt)*) => {{
        let (old, new): (Self, Self);
        quiet!(concat!("2: ld", $a, "xr", $s, " {old", $r, "}, [{p}]"),
            concat!($name, " {new", $r, "}, {old", $r, "}, ", $v),
            concat!("st", $l, "xr", $s, " {failed:w}, {new", $r, "}, [{p}]"),
            "cbnz {failed:w}, 2b",
            $mb,
            old = out(reg) old, new = out(reg) new, failed = out(reg) _, $($args)*);
        (old, new)
    }};
}

/// Calls `$emit` with the name and the operand of the LSE instruction for `$op`.
macro_rules! lse {
    ($op:ident, $emit:ident) => {
        match $op {
            Op::Add(_) | Op::Sub(_) | Op::Inc | Op::Dec => $emit!("add", $op.apply(0)),
            Op::And(v) => $emit!("clr", !v),
            Op::AndNot(v) => $emit!("clr", v),
            Op::Or(v) => $emit!("set", v),
            Op::Xor(v) => $emit!("eor", v),
        }
    };
}

/// Applies `$op` with one LSE instruction, and returns the old value.
#[rustfmt::skip]
macro_rules! lse_fetch {
    ($a:literal, $l:literal, $mb:literal, $al:literal, $s:literal, $r:literal, $p:ident, $op:ident) => {{
        let old: Self;
        macro_rules! with {
            ($name:literal, $v:expr) => {
                quiet!(".arch_extension lse",
                    concat!("ld", $name, $al, $s, " {v", $r, "}, {old", $r, "}, [{p}]"),
                    p = in(reg) $p, v = in(reg) $v, old = lateout(reg) old)
            };
        }
        lse!($op, with);
        old
    }};
}

macro_rules! impl_int {
    ($ty:ty, $s:literal, $r:literal, $($more:item)*) => {
        impl Int for $ty {
            #[inline(always)]
            fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
                let p = slot.as_ptr();
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    if has_lse() {
                        let old = ordered!(M, lse_fetch!($s, $r, p, op));
                        (old, op.apply(old))
                    } else {
                        ordered!(M, llsc!($s, $r, p, op))
                    }
                }
            }

            #[inline(always)]
            fn modify<M: Mode>(slot: &Slot<Self>, op: Op<Self>) {
                // A CPU may send the forms without a result to the memory system, which suits a
                // contended word but is slow for one that stays in this CPU's cache.
                if M::ORDER != Order::Relaxed {
                    Self::fetch::<M>(slot, op);
                    return;
                }
                let p = slot.as_ptr();
                macro_rules! with {
                    ($name:literal, $v:expr) => {
                        quiet!(".arch_extension lse", concat!("st", $name, $s, " {v", $r, "}, [{p}]"),
                            p = in(reg) p, v = in(reg) $v)
                    };
                }
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    if has_lse() {
                        lse!(op, with);
                    } else {
                        llsc!("", "", "", "", $s, $r, p, op);
                    }
                }
            }

            #[inline(always)]
            fn add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> bool {
                Self::update::<M>(slot, |old| (old != unless).then(|| old.wrapping_add(v))).is_ok()
            }

            $($more)*
        }
    };
}

impl_int!(i8, "b", ":w",);
impl_int!(i16, "h", ":w",);
impl_int!(i32, "", ":w",);
impl_int!(
    i64,
    "",
    ":x",
    // Here C tests the old value, not the wrapped result, so it leaves `i64::MIN` alone.
    #[inline(always)]
    fn dec_if_positive(slot: &Slot<Self>) -> Self {
        let (p, new);
        p = slot.as_ptr();
        // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
        unsafe {
            if has_lse() {
                asm!(".arch_extension lse",
                    "2: ldr {old}, [{p}]",
                    "subs {new}, {old}, #1",
                    "b.lt 3f",
                    "mov {found}, {old}",
                    "casal {found}, {new}, [{p}]",
                    "cmp {found}, {old}",
                    "b.ne 2b",
                    "3:",
                    p = in(reg) p, new = out(reg) new, old = out(reg) _, found = out(reg) _,
                    options(nostack));
            } else {
                prefetch::<Full, _>(p);
                asm!("2: ldxr {new}, [{p}]",
                    "subs {new}, {new}, #1",
                    "b.lt 3f",
                    "stlxr {failed:w}, {new}, [{p}]",
                    "cbnz {failed:w}, 2b",
                    "dmb ish",
                    "3:",
                    p = in(reg) p, new = out(reg) new, failed = out(reg) _, options(nostack));
            }
        }
        new
    }
);
