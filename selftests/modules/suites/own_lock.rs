// SPDX-License-Identifier: GPL-2.0

//! Tests locks that a user builds from katomic's atomic operations, with `lock` and `unlock`
//! functions that are not inlined.
//!
//! Such a function must be a compiler barrier to its caller, or the caller keeps the data that the
//! lock protects in a register.

use crate::{
    report::{control, faultless, skip},
    support::*,
};
use core::sync::atomic::{AtomicI32, Ordering::SeqCst};
use katomic::{
    atomic::{Acquire, Atomic, AtomicFlag, Full, Relaxed, Release},
    barrier::{smp_mb__after_atomic, smp_mb__before_atomic},
    bitops::{Bit, BitWord},
};
use kernel::prelude::*;

const ROUNDS: usize = 50_000;

/// Counts the increments that two threads lose under a lock. `$word` names the lock's variable, and
/// `$free` is its value when it is unlocked.
macro_rules! lost_under {
    ($word:ident: $ty:ty = $free:expr, lock: $try_lock:expr, unlock: $unlock:expr) => {
        || -> Result<usize> {
            static LOCK: $ty = $free;
            static mut TOTAL: usize = 0;

            #[inline(never)]
            fn lock($word: &$ty) {
                while !$try_lock {}
            }

            #[inline(never)]
            fn unlock($word: &$ty) {
                _ = $unlock;
            }

            parallel(2, |_| {
                for _ in 0..ROUNDS {
                    lock(&LOCK);
                    // SAFETY: This thread holds `LOCK`, and the threads access `TOTAL` only under
                    // it.
                    unsafe { TOTAL = TOTAL.wrapping_add(1) };
                    unlock(&LOCK);
                }
                0
            })?;
            // SAFETY: `parallel` has waited for both threads, so nothing else accesses `TOTAL`.
            let total = unsafe { core::mem::take(&mut *(&raw mut TOTAL)) };
            Ok(total.abs_diff(2 * ROUNDS))
        }
    };
}

pub(crate) fn run() {
    if !is_smp() {
        return skip("locks made of the operations", "there is one CPU");
    }
    faultless(
        "a lock made of cmpxchg loses no update",
        lost_under!(v: Atomic<i32> = Atomic::new(0),
            lock: v.cmpxchg(0, 1, Acquire).is_ok(),
            unlock: v.cmpxchg(1, 0, Release))(),
    );
    faultless(
        "nor one made of conditional arithmetic",
        lost_under!(v: Atomic<i64> = Atomic::new(0),
            lock: v.add_unless(1, 1, Full),
            unlock: v.dec_and_test(Full))(),
    );
    faultless(
        "nor one made of relaxed updates and barriers",
        lost_under!(v: Atomic<u32> = Atomic::new(0),
            lock: (v.fetch_or(1, Relaxed) == 0, smp_mb__after_atomic()).0,
            unlock: (smp_mb__before_atomic(), v.and(0, Relaxed)))(),
    );
    faultless(
        "nor one made of a flag",
        lost_under!(v: AtomicFlag = AtomicFlag::new(false),
            lock: !v.xchg(true, Acquire),
            unlock: v.store(false, Release))(),
    );
    faultless(
        "nor one made of a bit",
        lost_under!(v: BitWord = BitWord::new(),
            lock: !v.test_and_set_bit_lock(Bit::<3>),
            unlock: v.clear_bit_unlock(Bit::<3>))(),
    );
    control(
        "one made of core's atomics does",
        lost_under!(v: AtomicI32 = AtomicI32::new(0),
            lock: v.compare_exchange(0, 1, SeqCst, SeqCst).is_ok(),
            unlock: v.compare_exchange(1, 0, SeqCst, SeqCst)),
    );
}
