// SPDX-License-Identifier: GPL-2.0

//! Tests `RawSpinLockIrq` in tasks, hardirqs and cross-CPU calls.

use crate::{
    report::{control, faultless, skip},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    new_raw_spinlock_irq, smp,
    stress::Interrupts,
};
use kernel::{prelude::*, sync::Arc};

fn guards() -> Result<usize> {
    let mut faults = 0;
    let one = KBox::pin_init(new_raw_spinlock_irq!(1), GFP_KERNEL)?;
    let two = KBox::pin_init(new_raw_spinlock_irq!(2, "second"), GFP_KERNEL)?;
    let (outer, inner) = (one.lock(), two.try_lock());
    let excluded = one.try_lock().is_none() && two.try_lock().is_none();
    drop(outer);
    let still_off = irqs_are_off();
    let found = inner.map(|guard| *guard);
    ensure!(
        faults,
        excluded,
        still_off,
        found == Some(2),
        !irqs_are_off(),
        one.try_lock().is_some() && two.try_lock().is_some(),
    );

    let refs = Atomic::new(2);
    let last = smp::on_cpu(smp::online_cpus().last().ok_or(ENXIO)?, |_| {
        [(); 2].map(|()| refs.dec_and_lock(&*two).map(|guard| *guard))
    })?;
    ensure!(faults, last == [None, Some(2)]);
    Ok(faults)
}

/// Counts the increments that were lost. Each one is a load, a delay and a store, under the lock if
/// `locked` is true.
fn lost_updates(locked: bool) -> Result<usize> {
    let lock = Arc::pin_init(new_raw_spinlock_irq!(()), GFP_KERNEL)?;
    let counts = Arc::new([const { Atomic::new(0usize) }; 2], GFP_KERNEL)?;
    let shared = counts.clone();
    let bump = move || {
        let _guard = locked.then(|| lock.lock());
        let old = shared[0].load(Relaxed);
        test_udelay(20);
        shared[0].store(old + 1, Relaxed);
        shared[1].inc(Relaxed);
    };
    let in_irq = bump.clone();
    let irqs = Interrupts::hardirq(10_000, move |_| in_irq())?;
    let failures = parallel(2, |_| {
        let round = |_| {
            (0..20).for_each(|_| bump());
            usize::from(smp::on_each_cpu(|_| bump()).is_err())
        };
        (0..20).map(round).sum()
    })?;
    drop(irqs);
    Ok(failures + counts[1].load(Relaxed) - counts[0].load(Relaxed))
}

pub(crate) fn run() {
    faultless("raw spinlock guards drop in any order", guards());
    faultless(
        "a raw spinlock excludes tasks and interrupts",
        lost_updates(true),
    );
    if is_smp() {
        control("without it updates are lost", || lost_updates(false));
    } else {
        skip("control: without it updates are lost", "there is one CPU");
    }
}
