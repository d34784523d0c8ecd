// SPDX-License-Identifier: GPL-2.0

//! How far a batched counter's `read` strays from its value, and that of two which are wrong.

use super::interrupts::SLOWDOWN;
use crate::{
    report::{control, faultless, skip},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    percpu::{DynPerCpu, PerCpuCounter},
};
use kernel::prelude::*;

#[allow(dead_code, unreachable_pub)]
mod stranded {
    include!("../counter_stranded.rs");
}

#[allow(dead_code, unreachable_pub)]
mod unclamped {
    include!("../counter_unclamped.rs");
}

const BATCH: u32 = 1000;

/// Counts the rounds in which a set, amid one CPU's additions, left `read` more than a batch off.
macro_rules! after_sets {
    ($counter:ty) => {
        || -> Result<usize> {
            let counter = KBox::pin_init(<$counter>::with_batch(0, BATCH), GFP_KERNEL)?;
            let mut faults = 0;
            for _ in 0..20 {
                let stop = Atomic::new(false);
                parallel(2, |thread| {
                    // Every second addition takes the share to nearly two batches.
                    while thread == 1 && !stop.load(Relaxed) {
                        counter.add(i64::from(BATCH) - 1);
                    }
                    if thread == 0 {
                        sleep_ms(2);
                        counter.set_value(0);
                        stop.store(true, Relaxed);
                    }
                    0
                })?;
                faults += usize::from(counter.read().abs_diff(counter.sum()) > BATCH.into());
            }
            Ok(faults)
        }
    };
}

/// Counts the large additions, by a task that is moved from CPU to CPU, that `read` then missed.
macro_rules! after_moves {
    ($counter:ty) => {
        || -> Result<usize> {
            let counter = KBox::pin_init(<$counter>::with_batch(0, BATCH), GFP_KERNEL)?;
            let (stop, missed) = (Atomic::new(false), Atomic::new(0usize));
            let add = || {
                let expected = counter.read() + 1_000_000;
                counter.add(1_000_000);
                missed.add(usize::from(counter.read() != expected), Relaxed);
            };
            let timeouts = parallel(2, |thread| {
                let mut turn = 0;
                let result = until(|| {
                    if thread == 0 {
                        (0..1000 / SLOWDOWN).for_each(|_| add());
                    } else {
                        turn += 1;
                        // SAFETY: The team has a thread 0.
                        unsafe { test_move(0, turn) };
                        sleep_ms(1);
                        stop.store(turn as usize >= 400 / SLOWDOWN, Relaxed);
                    }
                    stop.load(Relaxed)
                });
                usize::from(result.is_err())
            })?;
            match timeouts {
                0 => Ok(missed.load(Relaxed)),
                _ => Err(ETIMEDOUT),
            }
        }
    };
}

pub(crate) fn run() {
    faultless(
        "a set amid additions leaves no drift",
        after_sets!(PerCpuCounter)(),
    );
    control(
        "one that writes off a full share does",
        after_sets!(unclamped::PerCpuCounter),
    );
    let name = "a task that migrates leaves no large addition behind";
    if !is_smp() {
        return skip(name, "there is one CPU");
    }
    faultless(name, after_moves!(PerCpuCounter)());
    control(
        "one that adds it to a share does",
        after_moves!(stranded::PerCpuCounter),
    );
}
