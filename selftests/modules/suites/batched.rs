// SPDX-License-Identifier: GPL-2.0

//! Tests `PerCpuCounter`, which is the batched counter, and `CounterSet`.

use crate::{
    report::{control, faultless},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    guard,
    local::LocalU64,
    percpu::{CounterSet, DynPerCpu, PerCpuCounter},
    smp,
    stress::Interrupts,
};
use kernel::{prelude::*, sync::Arc};

/// Applies random operations to a counter, on random CPUs, and compares it with a plain integer
/// after each one.
fn follows_a_model() -> Result<usize> {
    let (mut faults, mut seed) = (0, 1u64);
    let cpus = smp::possible_cpus().count() as u64;
    let online = smp::online_cpus().count();
    for (start, batch) in [(0, 0), (0, 8), (i64::MAX - 20, 8), (i64::MIN, u32::MAX)] {
        let counter = KBox::pin_init(PerCpuCounter::with_batch(start, batch), GFP_KERNEL)?;
        let mut model = start;
        for _ in 0..150 {
            seed = seed.wrapping_mul(6364136223846793005).wrapping_add(1);
            let amount = (seed >> 33) as i64 % 21 - 10;
            let near = model.wrapping_add((seed >> 43) as i64 % 101 - 50);
            let cpu = smp::online_cpus()
                .nth((seed >> 53) as usize % online)
                .ok_or(ENXIO)?;
            match seed >> 60 {
                0 => {
                    counter.set_value(near);
                    model = near;
                    ensure!(faults, counter.read() == near);
                }
                1..=4 => {
                    let result = i128::from(model) + i128::from(amount);
                    let fits = amount == 0 || result.cmp(&near.into()) != amount.cmp(&0);
                    ensure!(faults, counter.limited_add(near, amount) == fits);
                    model = model.wrapping_add(if fits { amount } else { 0 });
                }
                _ => {
                    smp::on_cpu(cpu, |_| counter.add(amount))?;
                    model = model.wrapping_add(amount);
                }
            }
            let error = counter.read().wrapping_sub(model).unsigned_abs();
            ensure!(
                faults,
                counter.compare(near) == model.cmp(&near),
                counter.sum() == model,
                error <= 2 * cpus * u64::from(batch),
            );
        }
    }
    Ok(faults)
}

/// Checks `read_positive` and `sum_positive`, first when the common count is negative and the value
/// is positive, and then the other way round.
fn positive_forms() -> Result<usize> {
    let mut faults = 0;
    let used = KBox::pin_init(PerCpuCounter::with_batch(0, 32), GFP_KERNEL)?;
    let _here = guard::disable_preemption();
    let forms = || {
        (
            used.read(),
            used.read_positive(),
            used.sum(),
            used.sum_positive(),
        )
    };
    used.set_value(-10);
    used.add(20);
    ensure!(faults, forms() == (-10, 0, 10, 10));
    used.set_value(10);
    used.add(-20);
    ensure!(faults, forms() == (10, 10, -10, 0));
    Ok(faults)
}

/// Calls `add` from tasks and hardirqs, and returns how many of the additions the sum is missing.
fn lost_additions(add: fn(&PerCpuCounter)) -> Result<usize> {
    let counter = Arc::pin_init(PerCpuCounter::with_batch(0, 4), GFP_KERNEL)?;
    let added = Arc::new(Atomic::new(0i64), GFP_KERNEL)?;
    let (to, tally) = (counter.clone(), added.clone());
    let step = move || (add(&to), tally.inc(Relaxed)).1;
    let in_irq = step.clone();
    let irqs = Interrupts::hardirq(5000, move |_| in_irq())?;
    parallel(2, |_| (0..3000).map(|_| (step(), 0).1).sum())?;
    drop(irqs);
    Ok(counter.sum().abs_diff(added.load(Relaxed)) as usize)
}

/// Two threads call `add` until it refuses, for each of 20 limits. Returns the total by which the
/// counter's value then differed from the limits.
fn overshoot(add: fn(&PerCpuCounter, i64) -> bool) -> Result<usize> {
    let counter = KBox::pin_init(PerCpuCounter::with_batch(0, 4), GFP_KERNEL)?;
    let mut excess = 0;
    for limit in (1..=20).map(|round| 50 * round) {
        parallel(2, |_| {
            core::iter::from_fn(|| add(&counter, limit).then_some(0)).sum()
        })?;
        excess += counter.sum().abs_diff(limit) as usize;
    }
    Ok(excess)
}

/// A task and hardirqs call `write`, which adds 1 to one counter and 3 to another. Returns the
/// number of reads in which the second counter was not three times the first.
fn torn_reads<T: katomic::percpu::PerCpuData + Zeroable + 'static>(
    write: fn(&DynPerCpu<T>),
    read: fn(&DynPerCpu<T>) -> Result<[u64; 2]>,
) -> Result<usize> {
    let set = Arc::new(DynPerCpu::<T>::zeroed(GFP_KERNEL)?, GFP_KERNEL)?;
    let theirs = set.clone();
    let _irqs = Interrupts::hardirq(5000, move |_| write(&theirs))?;
    let reads = Atomic::new(0usize);
    parallel(2, |thread| {
        let mut torn = 0;
        let step = || {
            for _ in 0..50 {
                if thread == 0 {
                    write(&set);
                } else {
                    torn += usize::from(!matches!(read(&set), Ok([a, b]) if b == 3 * a));
                    reads.inc(Relaxed);
                }
            }
            reads.load(Relaxed) >= 5000
        };
        let timed_out = until(step).is_err();
        torn + usize::from(timed_out)
    })
}

pub(crate) fn run() {
    faultless(
        "a batched counter follows a plain number",
        follows_a_model(),
    );
    faultless("its positive forms stop at zero", positive_forms());
    faultless("it loses no addition", lost_additions(|c| c.add(1)));
    faultless(
        "nor among additions with a limit",
        lost_additions(|c| {
            _ = c.limited_add(i64::MAX, 3) && !c.limited_add(c.read() - 1, 1 << 20);
            c.add(-2);
        }),
    );
    control("a sum and a set do", || {
        lost_additions(|c| {
            let sum = c.sum();
            test_udelay(20);
            c.set_value(sum + 1);
        })
    });
    faultless(
        "it keeps a limit",
        overshoot(|c, limit| c.limited_add(limit, 1)),
    );
    control("a comparison and an addition do not", || {
        overshoot(|c, limit| {
            let below = c.compare(limit).is_lt();
            if c.sum() >= limit - 1 {
                sleep_ms(1);
            }
            below && (c.add(1), true).1
        })
    });
    faultless(
        "a counter set is read whole",
        torn_reads::<CounterSet<2>>(|set| set.add([1, 3]), |set| set.sum()),
    );
    control("two plain counters are not", || {
        torn_reads::<[LocalU64; 2]>(
            |set| {
                let guard = guard::disable_preemption();
                let [a, b] = set.get_with(&guard);
                a.inc();
                test_udelay(20);
                b.add(3);
            },
            |set| Ok([0, 1].map(|i| set.at(i).map_or(0, |count| count.sum()))),
        )
    });
}
