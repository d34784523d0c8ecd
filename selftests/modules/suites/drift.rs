// SPDX-License-Identifier: GPL-2.0

//! Checks that the error of `PerCpuCounter::read` stays within its bound, even if `set_value` races
//! with additions or a task migrates while it adds.

use super::interrupts::SLOWDOWN;
use crate::{
    report::{control, faultless, skip},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    percpu::PerCpuCounter,
    smp,
};
use kernel::prelude::*;

#[allow(dead_code, unreachable_pub)]
mod lingering {
    include!("../counter_lingering.rs");
}

#[allow(dead_code, unreachable_pub)]
mod stranded {
    include!("../counter_stranded.rs");
}

const BATCH: u32 = 1000;
const MOST: i64 = BATCH as i64 - 1;

/// The two patched copies of the counter, `lingering` and `stranded`, call this in the middle of an
/// addition.
fn linger() {
    test_udelay(20);
}

/// Calls `set_value` while another thread keeps adding. Counts the rounds after which `read`
/// differed from the sum by a batch or more.
fn after_sets() -> Result<usize> {
    let counter = KBox::pin_init(PerCpuCounter::with_batch(0, BATCH), GFP_KERNEL)?;
    let mut faults = 0;
    for _ in 0..20 {
        let stop = Atomic::new(false);
        parallel(2, |thread| {
            while thread == 1 && !stop.load(Relaxed) {
                counter.add(MOST);
            }
            if thread == 0 {
                sleep_ms(2);
                counter.set_value(0);
                stop.store(true, Relaxed);
            }
            0
        })?;
        faults += usize::from(counter.read().abs_diff(counter.sum()) >= BATCH.into());
    }
    Ok(faults)
}

/// Fills each CPU's share with a mix of `add` and `limited_add`, and checks the bound on the error
/// after each addition.
fn with_full_shares() -> Result<usize> {
    let counter = KBox::pin_init(PerCpuCounter::with_batch(0, BATCH), GFP_KERNEL)?;
    let bound = MOST * smp::online_cpus().count() as i64;
    let (mut faults, mut value) = (0, 0);
    for step in 0..64 {
        for cpu in smp::online_cpus() {
            let limited = (0x9e37_79b9_7f4a_7c15u64 >> step) & 1 != 0;
            let added = smp::on_cpu(cpu, |_| match limited {
                true => counter.limited_add(i64::MAX, MOST),
                false => (counter.add(MOST), true).1,
            })?;
            value += MOST;
            ensure!(
                faults,
                added,
                value - counter.read() <= bound,
                counter.compare(value).is_eq(),
            );
        }
    }
    Ok(faults)
}

/// One task adds while another moves it between two CPUs. Counts the additions after which the
/// shares held more than two CPUs may hold, or `compare` or `limited_add` gave a wrong answer.
macro_rules! after_moves {
    ($counter:ty) => {
        || -> Result<usize> {
            let counter = KBox::pin_init(<$counter>::with_batch(0, BATCH), GFP_KERNEL)?;
            let stop = Atomic::new(false);
            parallel(2, |thread| {
                let (mut faults, mut turn, mut value) = (0, 0, 0);
                let result = until(|| {
                    turn += 1;
                    if thread == 1 {
                        // SAFETY: Thread 0 exists until this `parallel` call returns.
                        unsafe { test_move(0, turn % 2) };
                        sleep_ms(1);
                        stop.store(turn as usize >= 400 / SLOWDOWN, Relaxed);
                    }
                    for _ in (0..20).filter(|_| thread == 0) {
                        counter.add(MOST);
                        value += MOST;
                        let right = value - counter.read() <= 2 * MOST
                            && counter.compare(value).is_eq()
                            && (turn % 8 != 0 || !counter.limited_add(value, 1));
                        faults += usize::from(!right);
                    }
                    stop.load(Relaxed)
                });
                faults + usize::from(result.is_err())
            })
        }
    };
}

pub(crate) fn run() {
    faultless("a set amid additions leaves no drift", after_sets());
    faultless("each CPU holds less than a batch", with_full_shares());
    let name = "a task that migrates leaves no full share behind";
    if !is_smp() {
        return skip(name, "there is one CPU");
    }
    faultless(name, after_moves!(PerCpuCounter)());
    faultless(
        "nor if it migrates within an addition",
        after_moves!(lingering::PerCpuCounter)(),
    );
    control(
        "one that fills a share and then empties it does",
        after_moves!(stranded::PerCpuCounter),
    );
}
