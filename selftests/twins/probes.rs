// SPDX-License-Identifier: GPL-2.0

//! Plain accesses on both sides of each ordered operation, for `make codegen` to read in LLVM IR.
//!
//! A compiler that may move them across the operation drops the first store and the second load.
//! This code is never linked or run.

#![allow(
    non_snake_case,
    unused_variables,
    reason = "the rows have C's names and one signature"
)]

#[allow(
    unused_imports,
    unused_macros,
    dead_code,
    reason = "only some rows are probed"
)]
mod context;

use context::*;
use core::sync::atomic::{AtomicI32, Ordering::SeqCst};

// These are private and their addresses are never taken, so the compiler knows every access to them.
static mut PROBE_STORED: u32 = 0;
static mut PROBE_LOADED: u32 = 0;

/// Reads what the probes store and writes what they load, so that neither is optimised away.
#[no_mangle]
extern "C" fn use_probed_data(value: u32) -> u32 {
    // SAFETY: This file is never linked or run, so no access to these statics can race.
    unsafe {
        PROBE_LOADED = value;
        PROBE_STORED
    }
}

macro_rules! between_plain_accesses {
    ($operation:expr) => {{
        // SAFETY: This file is never linked or run, so no access to these statics can race.
        let before = unsafe {
            PROBE_STORED = 1111;
            PROBE_LOADED
        };
        _ = $operation;
        // SAFETY: This file is never linked or run, so no access to these statics can race.
        unsafe {
            PROBE_STORED = 2222;
            PROBE_LOADED ^ before
        }
    }};
}

/// Defines one probe that has the operation inline, and one that calls a function which has it.
macro_rules! probe {
    ($inlined:ident, $called:ident, ($($parameter:ident: $ty:ty),*) $operation:expr) => {
        #[no_mangle]
        extern "C" fn $inlined($($parameter: $ty),*) -> u32 {
            between_plain_accesses!($operation)
        }

        #[no_mangle]
        extern "C" fn $called($($parameter: $ty),*) -> u32 {
            #[inline(never)]
            fn operation($($parameter: $ty),*) {
                _ = $operation;
            }
            between_plain_accesses!(operation($($parameter),*))
        }
    };
}

include!("rows_probes.rs");

/// Stores to plain memory while `guard` is held.
#[inline(always)]
fn store_under<G>(guard: G) {
    // SAFETY: This file is never linked or run, so no access to these statics can race.
    unsafe { PROBE_STORED = 1111 };
    drop(guard);
}

type Lock = katomic::percpu::PerCpu<katomic::percpu::LocalLock<()>>;

/// Defines a probe for each guard. `make codegen` finds them by the start of their names.
macro_rules! sections {
    ($($name:ident($($parameter:ident: $ty:ty)?) => $body:expr;)*) => {$(
        #[no_mangle]
        fn $name($($parameter: $ty)?) {
            _ = $body;
        }
    )*};
}

sections! {
    under_preemption_guard() => store_under(guard::disable_preemption());
    under_interrupt_guard() => store_under(guard::disable_irqs());
    under_softirq_guard() => store_under(guard::disable_softirqs());
    under_migration_guard() => store_under(guard::disable_migration());
    under_raw_spinlock(v: &katomic::spinlock::RawSpinLockIrq<()>) => store_under(v.lock());
    under_bit_spinlock(v: &katomic::bitops::BitWord) => store_under(v.bit_spin_lock(katomic::bitops::Bit::<1>));
    under_local_lock(v: &Lock) => v.lock().map(store_under);
    under_local_trylock(v: &Lock) => v.try_lock().map(store_under);
    under_local_lock_bh(v: &Lock) => v.lock_bh().map(store_under);
    under_local_lock_irqsave(v: &Lock) => v.lock_irqsave().map(store_under);
}

// The rest is for selftests/host/checker.py.

/// An operation that wrongly claims to leave memory alone.
fn no_barrier() {
    // SAFETY: The template is empty, so no instruction runs.
    unsafe { core::arch::asm!("", options(nomem)) };
}

probe!(inlined_nomem, called_nomem, () no_barrier());
probe!(inlined_core, called_core, (v: &AtomicI32) v.fetch_add(1, SeqCst));

#[no_mangle]
extern "C" fn barrier_after_store(v: &Atomic<i32>) {
    v.store(1, Relaxed);
    barrier::barrier();
}

#[no_mangle]
extern "C" fn barrier_before_load(v: &Atomic<i32>) -> i32 {
    barrier::barrier();
    v.load(Relaxed)
}

#[no_mangle]
extern "C" fn store_that_nothing_loads(step: i32) {
    static LAST_STEP: Atomic<i32> = Atomic::new(0);
    LAST_STEP.store(step, Relaxed);
}

#[no_mangle]
extern "C" fn load_that_nothing_stores() {
    static GO: Atomic<i32> = Atomic::new(0);
    while GO.load(Relaxed) == 0 {}
}

#[no_mangle]
extern "C" fn update_that_changes_nothing(v: &Atomic<i32>) {
    v.add(0, Relaxed);
}

#[no_mangle]
extern "C" fn update_of_a_local() {
    Atomic::new(1i32).dec_and_test(Full);
}
