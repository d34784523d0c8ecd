// SPDX-License-Identifier: GPL-2.0

//! Checks that `PerCpuCounter::limited_add` keeps its limit even if it is delayed between its check
//! and its update.

use crate::{
    report::{check, faultless, skip},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    guard::{self, Pinned},
    percpu::PerCpuCounter,
    smp,
};
use kernel::prelude::*;

#[allow(dead_code, unreachable_pub)]
mod delayed {
    include!("../counter_delayed.rs");
}

#[allow(dead_code, unreachable_pub)]
mod unrevoked {
    include!("../counter_unrevoked.rs");
}

#[allow(dead_code, unreachable_pub)]
mod reused {
    include!("../counter_reused.rs");
}

const LIMIT: i64 = 1_000_000;

/// Selects who adds the whole of `LIMIT` while the next call of `limited_add` is delayed.
static RIVAL: Atomic<u32> = Atomic::new(NOBODY);
const NOBODY: u32 = 0;
const ANOTHER_CPU: u32 = 1;
const AN_INTERRUPT: u32 = 2;
const A_PLAIN_ADDITION: u32 = 3;

/// The patched copies of the counter call this between the check and the update of `limited_add`.
fn meanwhile(
    limited_add: &(dyn Fn(i64, i64) -> bool + Sync),
    add_and_sum: &(dyn Fn(i64) -> i64 + Sync),
) -> bool {
    let here = guard::disable_preemption().cpu();
    let other = smp::online_cpus().find(|&cpu| cpu != here);
    match RIVAL.xchg(NOBODY, Relaxed) {
        ANOTHER_CPU => _ = other.map(|cpu| smp::on_cpu(cpu, |_| limited_add(LIMIT, LIMIT))),
        A_PLAIN_ADDITION => _ = other.map(|cpu| smp::on_cpu(cpu, |_| add_and_sum(LIMIT))),
        // The second call is far from its own limit, so it reopens this CPU's revocable word.
        AN_INTERRUPT => _ = limited_add(LIMIT, LIMIT) && limited_add(2 * LIMIT, 0),
        _ => (),
    }
    true
}

/// Returns whether the delayed call added, and by how much the counter then exceeds the limit.
macro_rules! against {
    ($rival:expr, $counter:ty) => {
        KBox::pin_init(<$counter>::new(0), GFP_KERNEL).map(|counter| {
            let _here = guard::disable_preemption();
            _ = counter.limited_add(LIMIT, 0);
            RIVAL.store($rival, Relaxed);
            (counter.limited_add(LIMIT, 1), counter.sum() - LIMIT)
        })
    };
}

/// Checks that additions far from the limit stay in the CPU's share. The slow path would move the
/// share to the common count, so an unchanged `read` shows that they did not take the lock.
fn far_from_the_limit() -> Result<usize> {
    let mut faults = 0;
    let counter = KBox::pin_init(PerCpuCounter::with_batch(0, 32), GFP_KERNEL)?;
    let _here = guard::disable_preemption();
    ensure!(faults, counter.limited_add(LIMIT, 1));
    for _ in 0..100 {
        ensure!(faults, counter.limited_add(LIMIT, 30));
        counter.add(-20);
        ensure!(
            faults,
            counter.limited_add(-LIMIT, -10),
            counter.read() == 1
        );
    }
    ensure!(faults, counter.sum() == 1);
    Ok(faults)
}

pub(crate) fn run() {
    const REFUSED: Result<(bool, i64)> = Ok((false, 0));
    const EXCEEDED: Result<(bool, i64)> = Ok((true, 1));

    faultless(
        "far from a limit, additions stay in their share",
        far_from_the_limit(),
    );
    check(
        "a delayed addition sees what an interrupt took",
        against!(AN_INTERRUPT, delayed::PerCpuCounter) == REFUSED,
    );
    check(
        "control: not if a reopened share looks unchanged",
        against!(AN_INTERRUPT, reused::PerCpuCounter) == EXCEEDED,
    );
    let name = "a delayed addition sees what another CPU took";
    if !is_smp() {
        return skip(name, "there is one CPU");
    }
    check(
        name,
        against!(ANOTHER_CPU, delayed::PerCpuCounter) == REFUSED,
    );
    check(
        "or what a sum has shown",
        against!(A_PLAIN_ADDITION, delayed::PerCpuCounter) == REFUSED,
    );
    check(
        "control: not if nothing revokes its share",
        against!(ANOTHER_CPU, unrevoked::PerCpuCounter) == EXCEEDED,
    );
}
