// SPDX-License-Identifier: GPL-2.0

//! What the atomic operations of every width share: the barriers around them, and the loop.

use crate::arch::{compiler_barrier, Arch, Barriers, Mode, Order};

#[inline(always)]
fn smp_mb() {
    match cfg!(CONFIG_SMP) {
        true => Arch::virt_mb(),
        false => compiler_barrier(),
    }
}

/// Orders earlier accesses before the operation, if `M` asks for that.
#[inline(always)]
pub(super) fn before<M: Mode>() {
    if matches!(M::ORDER, Order::Release | Order::Full) {
        smp_mb();
    }
}

/// Orders the operation before later accesses, if `M` asks for that.
#[inline(always)]
pub(super) fn after<M: Mode>() {
    if matches!(M::ORDER, Order::Acquire | Order::Full) {
        smp_mb();
    }
}

/// Runs a relaxed operation with the ordering `M`.
#[inline(always)]
pub(super) fn ordered<M: Mode, R>(relaxed: impl FnOnce() -> R) -> R {
    before::<M>();
    let result = relaxed();
    after::<M>();
    result
}

/// The text of C's `prefetchw({p})`. A CPU without the multiprocessing extensions has no `pldw`, so
/// on such a machine the kernel patches in the `pld` when it loads the module.
#[cfg(CONFIG_SMP)]
macro_rules! prefetch {
    () => {
        ".arch_extension mp
        9: pldw [{p}]
        .pushsection .alt.smp.init, \"a\"
        .balign 4
        .long 9b - .
        pld [{p}]
        .popsection"
    };
}

#[cfg(not(CONFIG_SMP))]
macro_rules! prefetch {
    () => {
        "pld [{p}]"
    };
}

/// Runs `steps` on `slot` until the exclusive store among them succeeds.
///
/// The steps find the address in `{p}`, and leave the store's status in `{failed}`. They can give up
/// with a branch to `3f`. The `asm!` operands that they use come last. The loop is one block, so
/// that the compiler cannot put a memory access inside it. Its outputs must be `out`, never
/// `lateout`, because a retry reads the inputs again.
macro_rules! exclusive {
    ($slot:ident, [$($step:expr),* $(,)?], $($operands:tt)*) => {
        core::arch::asm!(
            ".arch armv7-a",
            prefetch!(),
            "2:",
            $($step,)*
            "teq {failed}, #0",
            "bne 2b",
            "3:",
            p = in(reg) $slot.as_ptr(), failed = out(reg) _, $($operands)*,
            options(nostack),
        )
    };
}

pub(super) use {exclusive, prefetch};
