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

/// Prefetches the cache line for writing, before an LL/SC loop. It does nothing for `OneCpu`, whose
/// data is normally in this CPU's cache already.
#[inline(always)]
fn prefetch<M: Mode, T>(p: *mut T) {
    if M::ORDER != Order::OneCpu {
        // SAFETY: A prefetch is a hint, and never faults.
        unsafe { quiet!("prfm pstl1strm, [{}]", in(reg) p) };
    }
}

/// Calls `$emit` with the pieces of assembly that give the ordering `$mode`, and then with `$args`.
///
/// - `acquire` goes into the exclusive load, and makes `ldaxr` of `ldxr`.
/// - `release` goes into the exclusive store, and makes `stlxr` of `stxr`.
/// - `barrier` follows the LL/SC loop.
/// - `lse` is the suffix of an LSE instruction, as in `ldaddal`.
///
/// `ldaxr` with `stlxr` is not a full barrier: an earlier and a later access can pass each other
/// between the two. A releasing store followed by `dmb ish` is a full barrier.
macro_rules! ordered {
    ($mode:ty, $emit:ident!($($args:tt)*)) => {
        match <$mode>::ORDER {
            Order::OneCpu | Order::Relaxed =>
                $emit!(acquire: "", release: "", barrier: "", lse: "", $($args)*),
            Order::Acquire =>
                $emit!(acquire: "a", release: "", barrier: "", lse: "a", $($args)*),
            Order::Release =>
                $emit!(acquire: "", release: "l", barrier: "", lse: "l", $($args)*),
            Order::Full =>
                $emit!(acquire: "", release: "l", barrier: "dmb ish", lse: "al", $($args)*),
        }
    };
}

/// Stores the operand `{new}` at `{p}`, and leaves what it replaced in `{old}`.
///
/// As in C, the LSE form is patched over the LL/SC loop, so `nop`s pad it to the same length.
macro_rules! xchg {
    (acquire: $acquire:literal, release: $release:literal, barrier: $barrier:literal,
     lse: $lse:literal, size: $size:literal, reg: $reg:literal, $($operands:tt)*) => {
        quiet!(
            ".arch_extension lse",
            alternative!(
                default: concat!(
                    "prfm pstl1strm, [{p}]\n",
                    "2: ld", $acquire, "xr", $size, " {old", $reg, "}, [{p}]\n",
                    "st", $release, "xr", $size, " {failed:w}, {new", $reg, "}, [{p}]\n",
                    "cbnz {failed:w}, 2b\n",
                    $barrier
                ),
                patched: concat!(
                    "swp", $lse, $size, " {new", $reg, "}, {old", $reg, "}, [{p}]\n",
                    "nop\nnop\nnop\n.ifnb ", $barrier, "\nnop\n.endif"
                )
            ),
            cap = const ARM64_HAS_LSE_ATOMICS, failed = out(reg) _, $($operands)*
        )
    };
}

/// Stores `new` at `ptr` if it finds `old` there, and returns what it found.
///
/// `llsc_old` is `old` as the LL/SC loop compares it, which is in a whole register.
macro_rules! cmpxchg {
    (acquire: $acquire:literal, release: $release:literal, barrier: $barrier:literal,
     lse: $lse:literal, size: $size:literal, reg: $reg:literal,
     ptr: $p:ident, old: $old:expr, llsc_old: $llsc_old:expr, new: $new:ident) => {{
        let found: Self;
        if has_lse() {
            quiet!(".arch_extension lse",
                concat!("cas", $lse, $size, " {old", $reg, "}, {new", $reg, "}, [{p}]"),
                p = in(reg) $p, old = inout(reg) $old => found, new = in(reg) $new);
        } else {
            prefetch::<M, _>($p);
            quiet!(concat!("2: ld", $acquire, "xr", $size, " {found", $reg, "}, [{p}]"),
                concat!("eor {t", $reg, "}, {found", $reg, "}, {old", $reg, "}"),
                concat!("cbnz {t", $reg, "}, 3f"), // A mismatch skips the store and the barrier.
                concat!("st", $release, "xr", $size, " {t:w}, {new", $reg, "}, [{p}]"),
                "cbnz {t:w}, 2b",
                $barrier,
                "3:",
                p = in(reg) $p, old = in(reg) $llsc_old, new = in(reg) $new,
                found = out(reg) found, t = out(reg) _);
        }
        found
    }};
}

/// Implements `Word` for `$ty`.
///
/// - `unsigned` is the unsigned type of the same width.
/// - `size` is the suffix of a load or store of that width, as in `ldarb`.
/// - `reg` is the `asm!` modifier that prints a register as `w0` or as `x0`.
macro_rules! impl_word {
    ($ty:ty, unsigned: $unsigned:ty, size: $size:literal, reg: $reg:literal) => {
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
                        quiet!(concat!("ldar", $size, " {v", $reg, "}, [{p}]"),
                            p = in(reg) p, v = lateout(reg) value)
                    } else {
                        // Link-time optimisation can break address dependencies, so with it C makes
                        // `READ_ONCE()` an acquire: `ldar`, or the weaker `ldapr` where it exists.
                        quiet!(".arch_extension rcpc",
                            alternative!(
                                default: concat!("ldar", $size, " {v", $reg, "}, [{p}]"),
                                patched: concat!("ldapr", $size, " {v", $reg, "}, [{p}]")),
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
                    quiet!(concat!("stlr", $size, " {v", $reg, "}, [{p}]"),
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
                    // As C's `__cmpwait()` does, sleep until the word may have changed. `sevl` and
                    // `wfe` clear any old event. After `ldxr`, a write to the word raises a new
                    // one, which ends the second `wfe`.
                    // SAFETY: The block's only access is a load of the `Slot`.
                    unsafe {
                        quiet!("sevl", "wfe",
                            concat!("ldxr", $size, " {t", $reg, "}, [{p}]"),
                            concat!("eor {t", $reg, "}, {t", $reg, "}, {v", $reg, "}"),
                            concat!("cbnz {t", $reg, "}, 2f"),
                            "wfe",
                            "2:",
                            p = in(reg) slot.as_ptr(), v = in(reg) u64::from(value as $unsigned),
                            t = out(reg) _)
                    };
                }
            }

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                let old;
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    ordered!(M, xchg!(size: $size, reg: $reg,
                        p = in(reg) slot.as_ptr(), new = in(reg) new, old = out(reg) old))
                };
                old
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                let p = slot.as_ptr();
                // An exclusive load of 8 or 16 bits zero-extends, so the value that it is compared
                // with must be zero-extended too.
                let expected = u64::from(old as $unsigned);
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    if size_of::<Self>() < 4 {
                        ordered!(M, cmpxchg!(size: $size, reg: $reg,
                            ptr: p, old: old, llsc_old: expected, new: new))
                    } else {
                        ordered!(M, cmpxchg!(size: $size, reg: $reg,
                            ptr: p, old: old, llsc_old: old, new: new))
                    }
                }
            }
        }
    };
}

impl_word!(i8, unsigned: u8, size: "b", reg: ":w");
impl_word!(i16, unsigned: u16, size: "h", reg: ":w");
impl_word!(i32, unsigned: u32, size: "", reg: ":w");
impl_word!(i64, unsigned: u64, size: "", reg: ":x");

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
    (acquire: $acquire:literal, release: $release:literal, barrier: $barrier:literal,
     lse: $_lse:literal, size: $size:literal, reg: $reg:literal, ptr: $p:ident, op: $op:ident) => {{
        // The loop around `$insn`, whose last operand is written as `$source` in the assembly.
        macro_rules! emit_loop {
            ($insn:literal, source: $source:expr, operands: $operands:tt) => {
                llsc!(@loop acquire: $acquire, release: $release, barrier: $barrier,
                    size: $size, reg: $reg, insn: $insn, source: $source, operands: $operands)
            };
        }
        macro_rules! with_register {
            ($insn:literal, $v:expr) => {
                emit_loop!($insn, source: concat!("{v", $reg, "}"),
                    operands: [p = in(reg) $p, v = in(reg) $v])
            };
        }
        prefetch::<M, _>($p);
        match $op {
            Op::Inc => emit_loop!("add", source: "#1", operands: [p = in(reg) $p]),
            Op::Dec => emit_loop!("sub", source: "#1", operands: [p = in(reg) $p]),
            Op::Add(v) => with_register!("add", v),
            Op::Sub(v) => with_register!("sub", v),
            Op::And(v) => with_register!("and", v),
            Op::AndNot(v) => with_register!("bic", v),
            Op::Or(v) => with_register!("orr", v),
            Op::Xor(v) => with_register!("eor", v),
        }
    }};
    (@loop acquire: $acquire:literal, release: $release:literal, barrier: $barrier:literal,
     size: $size:literal, reg: $reg:literal, insn: $insn:literal, source: $source:expr,
     operands: [$($operands:tt)*]) => {{
        let (old, new): (Self, Self);
        quiet!(concat!("2: ld", $acquire, "xr", $size, " {old", $reg, "}, [{p}]"),
            concat!($insn, " {new", $reg, "}, {old", $reg, "}, ", $source),
            concat!("st", $release, "xr", $size, " {failed:w}, {new", $reg, "}, [{p}]"),
            "cbnz {failed:w}, 2b",
            $barrier,
            old = out(reg) old, new = out(reg) new, failed = out(reg) _, $($operands)*);
        (old, new)
    }};
}

/// Calls `$emit` with the name and the operand of the LSE instruction for `$op`.
macro_rules! select_lse {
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
    (acquire: $_acquire:literal, release: $_release:literal, barrier: $_barrier:literal,
     lse: $lse:literal, size: $size:literal, reg: $reg:literal, ptr: $p:ident, op: $op:ident) => {{
        let old: Self;
        macro_rules! emit_fetch {
            ($insn:literal, $v:expr) => {
                quiet!(".arch_extension lse",
                    concat!("ld", $insn, $lse, $size, " {v", $reg, "}, {old", $reg, "}, [{p}]"),
                    p = in(reg) $p, v = in(reg) $v, old = lateout(reg) old)
            };
        }
        select_lse!($op, emit_fetch);
        old
    }};
}

/// Implements `Int` for `$ty`. `size` and `reg` are as in `impl_word!`, and `overrides` are further
/// methods for this type alone.
macro_rules! impl_int {
    ($ty:ty, size: $size:literal, reg: $reg:literal $(, overrides: { $($method:item)* })?) => {
        impl Int for $ty {
            #[inline(always)]
            fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
                let p = slot.as_ptr();
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    if has_lse() {
                        let old = ordered!(M, lse_fetch!(size: $size, reg: $reg, ptr: p, op: op));
                        (old, op.apply(old))
                    } else {
                        ordered!(M, llsc!(size: $size, reg: $reg, ptr: p, op: op))
                    }
                }
            }

            #[inline(always)]
            fn modify<M: Mode>(slot: &Slot<Self>, op: Op<Self>) {
                // A CPU may run `stadd` and the other instructions without a result far away, in
                // the memory system. That suits a contended word, but is slow for one that stays
                // in this CPU's cache, so `OneCpu` uses `ldadd` and discards the result.
                if M::ORDER != Order::Relaxed {
                    Self::fetch::<M>(slot, op);
                    return;
                }
                let p = slot.as_ptr();
                macro_rules! emit_store {
                    ($insn:literal, $v:expr) => {
                        quiet!(".arch_extension lse",
                            concat!("st", $insn, $size, " {v", $reg, "}, [{p}]"),
                            p = in(reg) p, v = in(reg) $v)
                    };
                }
                // SAFETY: A `Slot` is valid for atomic access, and nothing else is accessed.
                unsafe {
                    if has_lse() {
                        select_lse!(op, emit_store);
                    } else {
                        llsc!(acquire: "", release: "", barrier: "", lse: "",
                            size: $size, reg: $reg, ptr: p, op: op);
                    }
                }
            }

            #[inline(always)]
            fn add_unless<M: Mode>(slot: &Slot<Self>, v: Self, unless: Self) -> bool {
                Self::update::<M>(slot, |old| (old != unless).then(|| old.wrapping_add(v))).is_ok()
            }

            $($($method)*)?
        }
    };
}

impl_int!(i8, size: "b", reg: ":w");
impl_int!(i16, size: "h", reg: ":w");
impl_int!(i32, size: "", reg: ":w");
impl_int!(i64, size: "", reg: ":x", overrides: {
    // As in C, `b.lt` tests whether the old value is below 1, and not the sign of the wrapped
    // result. So nothing is stored if the value is `i64::MIN`.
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
});
