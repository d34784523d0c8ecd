// SPDX-License-Identifier: GPL-2.0

//! Litmus tests on two CPUs.

use crate::{
    report::{control, faultless, skip},
    support::*,
};
use katomic::{
    atomic::{Acquire, Atomic, Full, Relaxed, Release},
    barrier::{barrier, smp_mb, smp_mb__after_atomic, smp_mb__before_atomic, smp_rmb, smp_wmb},
    bitops::{Bit, BitWord},
};
use kernel::prelude::*;

/// The number of rounds in a batch. The threads wait for each other before each batch, and each
/// round in it has its own pair of variables.
const BATCH: usize = 256;
const BATCHES: usize = 1_000_000usize.div_ceil(BATCH);

/// The variables that an operation under test works on. Each thread has its own.
#[derive(Default)]
struct Private {
    int: Atomic<i32>,
    long: Atomic<i64>,
    byte: Atomic<i8>,
    bits: BitWord,
}

#[repr(align(64))]
struct Side {
    flags: [Atomic<usize>; BATCH],
    missed: [Atomic<bool>; BATCH],
    arrivals: Atomic<usize>,
}

fn meet(me: &Side, other: &Side) {
    let count = me.arrivals.inc_return(Full);
    let mut spins = 0u32;
    while other.arrivals.load(Acquire) < count {
        spins = spins.wrapping_add(1);
        if spins & 0xffff == 0 {
            test_yield();
        }
    }
}

/// Each thread stores to its own variable, runs `fence`, and loads the other thread's variable.
/// Returns the number of rounds in which both missed the other's store, which a full barrier
/// forbids.
fn store_buffering(fence: impl Fn(&Private) + Sync) -> Result<usize> {
    let side = || {
        let init = init!(Side {
            flags <- pin_init::init_array_from_fn(|_| Atomic::new(0)),
            missed <- pin_init::init_array_from_fn(|_| Atomic::new(false)),
            arrivals: Atomic::new(0),
        });
        KBox::init(init, GFP_KERNEL)
    };
    let sides = [side()?, side()?];
    parallel(2, |thread| {
        let (me, other) = (&*sides[thread], &*sides[1 - thread]);
        let private = Private::default();
        let mut forbidden = 0;
        for batch in 1..=BATCHES {
            meet(me, other);
            for ((mine, theirs), missed) in me.flags.iter().zip(&other.flags).zip(&me.missed) {
                mine.store(batch, Relaxed);
                fence(&private);
                missed.store(theirs.load(Relaxed) != batch, Relaxed);
            }
            meet(me, other);
            // Each thread checks half of the rounds.
            let both = |&i: &usize| me.missed[i].load(Relaxed) && other.missed[i].load(Relaxed);
            forbidden += (thread..BATCH).step_by(2).filter(both).count();
        }
        forbidden
    })
}

/// One thread writes data and then a flag, and the other reads them in the opposite order. Returns
/// how often the data was older than the flag.
fn message_passing(
    send: impl Fn(&Atomic<usize>, &Atomic<usize>, usize) + Sync,
    receive: impl Fn(&Atomic<usize>) -> usize + Sync,
) -> Result<usize> {
    const MESSAGES: usize = 1_000_000;
    let (data, flag) = (Atomic::new(0), Atomic::new(0));
    parallel(2, |thread| {
        let (mut stale, mut seen) = (0, 0);
        while seen < MESSAGES {
            if thread == 0 {
                seen += 1;
                send(&data, &flag, seen);
            } else {
                seen = receive(&flag);
                stale += usize::from(data.load(Relaxed) < seen);
            }
        }
        stale
    })
}

macro_rules! fully_ordered {
    ($p:ident: $($name:literal => $op:expr,)*) => {$(
        faultless(concat!("store buffering: ", $name), store_buffering(|$p| _ = $op));
    )*};
}

fn store_buffering_tests() {
    control("store buffering shows without a barrier", || {
        store_buffering(|_| barrier())
    });
    faultless("store buffering: smp_mb", store_buffering(|_| smp_mb()));
    fully_ordered! { p:
        "smp_mb__before_atomic" => (smp_mb__before_atomic(), p.int.inc(Relaxed)),
        "smp_mb__after_atomic" => (p.bits.set_bit(Bit::<1>), smp_mb__after_atomic()),
        "add_return" => p.int.add_return(1, Full),
        "fetch_sub" => p.long.fetch_sub(1, Full),
        "fetch_or" => p.int.fetch_or(0, Full),
        "fetch_and" => p.long.fetch_and(0, Full),
        "fetch_andnot" => p.int.fetch_andnot(0, Full),
        "fetch_xor" => p.long.fetch_xor(1, Full),
        "xchg" => p.long.xchg(0, Full),
        "xchg of a byte" => p.byte.xchg(0, Full),
        "cmpxchg" => p.int.cmpxchg(0, 0, Full),
        "cmpxchg of a byte" => p.byte.cmpxchg(0, 0, Full),
        "try_cmpxchg" => p.long.try_cmpxchg(&mut 0, 0, Full),
        "dec_and_test" => p.int.dec_and_test(Full),
        "add_negative" => p.long.add_negative(1, Full),
        "add_unless" => p.int.add_unless(1, -1, Full),
        "inc_not_zero" => (p.int.store(1, Relaxed), p.int.inc_not_zero(Full)),
        "inc_unless_negative" => p.long.inc_unless_negative(Full),
        "dec_unless_positive" => p.int.dec_unless_positive(Full),
        "dec_if_positive" => (p.long.store(1, Relaxed), p.long.dec_if_positive(Full)),
        "test_and_set_bit of a set bit" => p.bits.test_and_set_bit(Bit::<0>),
        "test_and_clear_bit of a clear bit" => p.bits.test_and_clear_bit(5),
        "test_and_change_bit" => p.bits.test_and_change_bit(9),
    }
}

fn message_passing_tests() {
    let after_data = |publish: fn(&Atomic<usize>, usize)| {
        move |data: &Atomic<usize>, flag: &Atomic<usize>, n| {
            data.store(n, Relaxed);
            publish(flag, n);
        }
    };
    let acquire = |flag: &Atomic<usize>| flag.load(Acquire);
    faultless(
        "message passing: store and load",
        message_passing(after_data(|flag, n| flag.store(n, Release)), acquire),
    );
    faultless(
        "message passing: xchg and fetch_add",
        message_passing(after_data(|flag, n| _ = flag.xchg(n, Release)), |flag| {
            flag.fetch_add(0, Acquire)
        }),
    );
    faultless(
        "message passing: smp_wmb and smp_rmb",
        message_passing(
            after_data(|flag, n| (smp_wmb(), flag.store(n, Relaxed)).1),
            |flag| (flag.load(Relaxed), smp_rmb()).0,
        ),
    );
    // An x86 host keeps stores in order even when it emulates a weakly ordered guest, so leaving
    // out the barrier would show nothing. This control swaps the two stores instead.
    control("message passing shows a flag that passes its data", || {
        let send = |data: &Atomic<usize>, flag: &Atomic<usize>, n| {
            flag.store(n, Relaxed);
            data.store(n, Relaxed);
        };
        message_passing(send, acquire)
    });
}

pub(crate) fn run() {
    if !is_smp() {
        return skip("litmus tests", "one CPU sees its own accesses in order");
    }
    store_buffering_tests();
    message_passing_tests();
}
