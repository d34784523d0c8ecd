// SPDX-License-Identifier: GPL-2.0

//! Two threads race for the last free bit of a bitmap, for a bit spinlock, and for the last
//! reference to an object.

use super::interrupts::{PERIOD_US, SLOWDOWN};
use crate::{
    report::{control, faultless, skip},
    support::*,
};
use katomic::{
    atomic::{Atomic, Full, Relaxed},
    bitops::{Bit, BitWord, Found},
    guard::{OnCpu, Pinned},
    refcount::RefcountExt,
    smp,
    stress::Interrupts,
};
use kernel::{
    new_spinlock,
    prelude::*,
    sync::{Arc, Refcount},
};

const ROUNDS: usize = 400;

type Pair = katomic::bitmap!(2);

/// In each round, two threads call `play` at the same time. Returns the number of rounds in which
/// it returned `true` for both or for neither.
fn duels(reset: impl Fn() + Sync, play: impl Fn(usize) -> bool + Sync) -> Result<usize> {
    let (arrived, winners) = (Atomic::new(0usize), Atomic::new(0usize));
    parallel(2, |thread| {
        let (mut meetings, mut faults) = (0, 0);
        let mut meet = || {
            meetings += 2;
            arrived.fetch_inc(Full);
            for spins in (0..).take_while(|_| arrived.fetch_add(0, Full) < meetings) {
                if spins % 256 == 255 {
                    test_yield();
                }
            }
        };
        for _ in 0..ROUNDS {
            if thread == 0 {
                reset();
            }
            meet();
            winners.add(play(thread).into(), Relaxed);
            meet();
            faults += usize::from(thread == 0 && winners.xchg(0, Full) != 1);
        }
        faults
    })
}

fn last_free_bit(claim: fn(&katomic::bitmap!(130)) -> bool) -> Result<usize> {
    let tags = <katomic::bitmap!(130)>::new();
    while tags.find_and_set_bit().is_some() {}
    duels(|| tags.clear_bit(Bit::<129>), |_| claim(&tags))
}

type Claim = fn(&Pair) -> Option<Found<'_, Pair>>;

/// Claims a tag and frees it again, `rounds` times. Returns how many of the claims failed.
fn refusals(tags: &Pair, claim: Claim, rounds: usize) -> usize {
    (0..rounds)
        .filter(|_| claim(tags).map(|tag| tag.clear_bit()).is_none())
        .count()
}

/// A task shares two tags with the hardirq of its CPU, which swaps its tag for the other one
/// whenever that is free. So the task can always have one, but it need not be the one that it saw.
fn refusals_under_swaps(claim: Claim) -> Result<usize> {
    let shared = Arc::new((Pair::new(), Atomic::new(0usize)), GFP_KERNEL)?;
    let (tags, swaps) = &*shared;
    tags.set_bit(Bit::<0>);
    let (theirs, first) = (shared.clone(), smp::online_cpus().next());
    let swap = move |here: &OnCpu| {
        let (tags, swaps) = &*theirs;
        let held = swaps.load(Relaxed) % 2;
        if Some(here.cpu()) == first && tags.test_and_set_bit(1 - held) == Ok(false) {
            _ = tags.clear_bit(held);
            swaps.inc(Relaxed);
        }
    };
    let _source = Interrupts::hardirq(PERIOD_US, swap)?;
    // The one thread of a team runs on the first online CPU.
    parallel(1, |_| {
        let mut faults = 0;
        let result = until(|| {
            faults += refusals(tags, claim, 10_000);
            swaps.load(Relaxed) >= 240 / SLOWDOWN
        });
        faults + usize::from(result.is_err())
    })
}

/// Counts the calls of `claim` that fail although one of the two tags is free. The other tag is
/// first a second thread's, and then an interrupt's.
fn false_refusals(claim: Claim) -> Result<usize> {
    let tags = Pair::new();
    Ok(parallel(2, |_| refusals(&tags, claim, ROUNDS * 100))? + refusals_under_swaps(claim)?)
}

fn wrap_loads_late() -> Result<usize> {
    let bits = <katomic::bitmap!(130)>::new();
    bits.set_bit(Bit::<0>);
    bits.set_bit(Bit::<100>);
    let seen = bits.iter_ones_wrap(64).inspect(|_| {
        bits.clear_bit(Bit::<0>);
        bits.set_bit(Bit::<1>);
    });
    Ok(usize::from(!seen.map(Found::index).eq([100, 1])))
}

/// Races `lookup` against a put of the only reference. Either the lookup gets a reference or the
/// put drops the last one, but never both.
fn last_put(lookup: fn(&Refcount) -> bool) -> Result<usize> {
    let (count, lock) = (
        Refcount::new(1),
        KBox::pin_init(new_spinlock!(()), GFP_KERNEL)?,
    );
    let put = || {
        test_udelay(10);
        count.dec_and_lock(&*lock).is_some()
    };
    duels(
        || count.set(1),
        |thread| if thread == 0 { put() } else { lookup(&count) },
    )
}

fn lost_updates(locked: bool) -> Result<usize> {
    let (flags, total) = (BitWord::new(), Atomic::new(0usize));
    parallel(2, |_| {
        for _ in 0..ROUNDS {
            let _held = locked.then(|| flags.bit_spin_lock(Bit::<3>));
            let old = total.load(Relaxed);
            test_udelay(20);
            total.store(old + 1, Relaxed);
        }
        0
    })?;
    let held = flags.bit_spin_trylock(Bit::<3>);
    let exclusive = held.is_some() && flags.bit_spin_trylock(Bit::<3>).is_none();
    Ok(2 * ROUNDS - total.load(Relaxed) + usize::from(!exclusive))
}

/// Delays the caller, so that the other thread can run between a test and the update that follows.
fn dawdle() -> bool {
    test_udelay(50);
    test_yield();
    true
}

pub(crate) fn run() {
    faultless(
        "one of two claims gets the last free bit",
        last_free_bit(|tags| tags.find_and_set_bit_lock(7).is_some()),
    );
    control("a search and a set do not", || {
        last_free_bit(|tags| {
            tags.find_first_zero_bit()
                .filter(|_| dawdle())
                .map(|bit| bit.set_bit())
                .is_some()
        })
    });
    faultless(
        "a word that is never full refuses no claim",
        false_refusals(Pair::find_and_set_bit),
    );
    control("one that is not read again does", || {
        false_refusals(|tags| tags.iter_zeros().find(|bit| !bit.test_and_set_bit()))
    });
    faultless(
        "a search that wraps reads a word when it gets there",
        wrap_loads_late(),
    );
    faultless(
        "a lookup never revives the last put",
        last_put(|count| count.inc_not_zero()),
    );
    control("a read and an increment do", || {
        last_put(|count| {
            count.read() != 0 && dawdle() && count.as_atomic().fetch_add(1, Relaxed) >= 0
        })
    });
    faultless("a bit spinlock excludes", lost_updates(true));
    if is_smp() {
        control("without it updates are lost", || lost_updates(false));
    } else {
        skip("control: without it updates are lost", "there is one CPU");
    }
}
