// SPDX-License-Identifier: GPL-2.0

//! Checks that a `LocalLock` never gives two holders access to the same instance.

use crate::{
    report::{control, faultless},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    define_per_cpu, guard,
    local::LocalU32,
    per_cpu_struct,
    percpu::LocalLock,
    smp,
    stress::Interrupts,
};
use kernel::{prelude::*, sync::Arc};

fn reentry() -> Result<usize> {
    per_cpu_struct! { struct Pair { first: LocalLock<u32>, second: LocalLock<u32> } }
    define_per_cpu!(static PAIR: Pair = Pair {
        first: LocalLock::new(1),
        second: LocalLock::new(2),
    });

    let mut faults = 0;
    let first = PAIR.field(Pair::first);
    let mut held = PAIR.field(Pair::first).lock()?;
    *held += *PAIR.field(Pair::second).lock()?;
    let again = [
        first.lock().err(),
        first.lock_bh().err(),
        first.lock_irqsave().err(),
        first.lock_with(&guard::disable_preemption()).err(),
    ];
    let (tried, value) = (first.try_lock().err(), *held);
    drop(held);
    let cpus = smp::cpus_read_lock()?;
    let online = smp::online_cpus().next().ok_or(ENXIO)?;
    ensure!(
        faults,
        again == [Some(edeadlk()); 4],
        tried == Some(EBUSY),
        value == 3,
        first.try_lock().is_ok(),
        first.lock_offline(&cpus, online).err() == Some(EINVAL),
    );
    Ok(faults)
}

define_per_cpu!(static FIRST: LocalLock<()> = LocalLock::new(()));
define_per_cpu!(static SECOND: LocalLock<()> = LocalLock::new(()));

/// Takes two locks in one order in a preemptible task. It takes them in the opposite order only in
/// contexts in which no kernel waits for a local lock, so they cannot deadlock.
///
/// A report by lockdep fails the run.
fn no_cycle() -> Result<usize> {
    define_per_cpu!(static OUTER: LocalLock<()> = LocalLock::new(()));

    let reversed = || usize::from(SECOND.lock().and_then(|_held| FIRST.lock()).is_err());
    drop((FIRST.lock()?, SECOND.lock()?));
    smp::on_each_cpu(|here| drop((SECOND.lock_with(here), FIRST.lock_with(here))))?;
    smp::on_each_cpu(|_| _ = reversed())?;
    let here = guard::disable_preemption();
    drop((SECOND.lock_with(&here)?, FIRST.lock_with(&here)?));
    drop((SECOND.lock_with(&here)?, FIRST.lock()?));
    drop(here);
    let mut faults = (guard::disable_preemption(), reversed()).1;
    faults += (guard::disable_irqs(), reversed()).1;
    faults += (OUTER.lock()?, guard::disable_preemption(), reversed()).2;
    faults += (OUTER.lock_bh()?, guard::disable_preemption(), reversed()).2;
    Ok(faults)
}

/// Takes two locks in both orders in a task, which can deadlock on PREEMPT_RT.
pub(crate) fn cycle_in_a_task() -> Result {
    drop((FIRST.lock()?, SECOND.lock()?));
    drop((SECOND.lock()?, FIRST.lock()?));
    Ok(())
}

/// Tasks, softirqs and hardirqs all run one critical section. Counts how often one of them found
/// another inside it.
///
/// `enter` takes the lock under test. Its arguments are the context (0 for a task, 1 for a softirq,
/// 2 for a hardirq) and the critical section, which it runs if it gets the lock.
fn overlaps(enter: fn(u32, &dyn Fn())) -> Result<usize> {
    define_per_cpu!(static INSIDE: LocalU32 = LocalU32::new(0));

    let tally = Arc::new([const { Atomic::new(0usize) }; 2], GFP_KERNEL)?;
    let shared = tally.clone();
    let visit = move |context| {
        let [overlaps, interrupts] = &*shared;
        interrupts.add(usize::from(context != 0), Relaxed);
        enter(context, &|| {
            overlaps.add(usize::from(INSIDE.this_cpu_inc_return() != 1), Relaxed);
            test_udelay(if context == 0 { 200 } else { 5 });
            INSIDE.this_cpu_dec();
        });
    };
    let (soft, hard) = (visit.clone(), visit.clone());
    let sources = (
        Interrupts::softirq(5000, move |_| soft(1))?,
        Interrupts::hardirq(5000, move |_| hard(2))?,
    );
    let timeouts = parallel(2, |_| {
        let enough = || (visit(0), tally[1].load(Relaxed) >= 600).1;
        usize::from(until(enough).is_err())
    })?;
    drop(sources);
    match timeouts {
        0 => Ok(tally[0].load(Relaxed)),
        _ => Err(ETIMEDOUT),
    }
}

/// Makes an `enter` function for `overlaps`, with a lock of its own. It locks with `$method` in
/// `$contexts`, and with `try_lock` in the other contexts.
macro_rules! with {
    ($method:ident, $contexts:pat) => {
        |context, inside| {
            define_per_cpu!(static LOCK: LocalLock<()> = LocalLock::new(()));
            if matches!(context, $contexts) {
                let _ = LOCK.$method().map(|_held| inside());
            } else {
                let _ = LOCK.try_lock().map(|_held| inside());
            }
        }
    };
}

pub(crate) fn run() {
    faultless("a local lock refuses its own holder", reentry());
    faultless("locks that never wait make no cycle", no_cycle());
    faultless("lock excludes every context", overlaps(with!(lock, 0)));
    faultless("so does lock_bh", overlaps(with!(lock_bh, 0..=1)));
    faultless("so does lock_irqsave", overlaps(with!(lock_irqsave, 0..=2)));
    faultless(
        "a task may try what interrupts lock",
        overlaps(with!(lock, 1..=2)),
    );
    control("a preemption guard does not", || {
        overlaps(|_, inside| {
            let _guard = guard::disable_preemption();
            inside();
        })
    });
}
