// SPDX-License-Identifier: GPL-2.0

//! The Rust part of `early.c`. It does what only built-in code can, and shows the results in debugfs.

use core::mem::forget;
use katomic::{hotplug, prelude::*, work};
use kernel::{error::from_result, prelude::*, seq_print};

// The doctests, which are built in too, have parameters of the first two names.
module_parameter!(depth: u32 = 8, 1..=64, "Entries", writable);
module_parameter!(noisy: bool = false, "A switch");
module_parameter!(width: u32 = 3, 1..=4, "Columns");

/// Built in, the variable takes 64 KiB, which is eight times what all modules have together.
const LENGTH: usize = if cfg!(MODULE) { 8 } else { 8192 };
define_per_cpu!(static LARGE: [LocalU64; LENGTH] = [const { LocalU64::new(5) }; LENGTH]);

static DEPTH_AT_START: Atomic<u32> = Atomic::new(0);
static CPUS_SEEN: Atomic<u32> = Atomic::new(0);
static EARLY_TICKS: Atomic<u32> = Atomic::new(0);
static DROPPED_TICKS: Atomic<u32> = Atomic::new(0);
static LEAKED_TICKS: Atomic<u32> = Atomic::new(0);

fn ticking(ticks: &'static Atomic<u32>) -> Result<PeriodicTimer> {
    let timer = PeriodicTimer::new(|| ticks.inc(Relaxed))?;
    timer.set_period_ms(20)?;
    Ok(timer)
}

/// Runs before any other CPU is online.
#[no_mangle]
extern "C" fn early_start() -> c_int {
    from_result(|| {
        DEPTH_AT_START.store(depth.value(), Relaxed);
        forget(ticking(&EARLY_TICKS)?);
        forget(hotplug::register(
            |_| {
                CPUS_SEEN.inc(Relaxed);
                Ok(())
            },
            |_| (),
        )?);
        work::schedule_on_each_cpu(|_| drop(guard::disable_preemption()))?;
        Ok(0)
    })
}

/// Fails with one timer that it drops, and with a timer and a directory that it leaks.
#[no_mangle]
extern "C" fn early_export_and_fail() -> c_int {
    from_result(|| {
        let last = LARGE.at(LENGTH - 1).ok_or(EIO)?;
        smp::on_each_cpu(|_| last.this_cpu_inc())?;

        let mut dir = Dir::new(c"katomic_early")?;
        dir.read_only(c"large", move |out| seq_print!(out, "{}\n", last.sum()))?;
        dir.read_only(c"parameters", |out| {
            seq_print!(
                out,
                "{} {} {}\n",
                depth.value(),
                noisy.value(),
                width.value()
            );
        })?;
        for (name, count) in [
            (c"depth_at_start", &DEPTH_AT_START),
            (c"cpus_seen", &CPUS_SEEN),
            (c"early_ticks", &EARLY_TICKS),
            (c"dropped_ticks", &DROPPED_TICKS),
            (c"leaked_ticks", &LEAKED_TICKS),
        ] {
            dir.read_only(name, move |out| {
                seq_print!(out, "{}\n", count.load(Relaxed))
            })?;
        }
        forget((dir, ticking(&LEAKED_TICKS)?));
        let _dropped = ticking(&DROPPED_TICKS)?;
        Err(ENODEV)
    })
}

/// Lets a module's crate name one of katomic's types through this crate.
#[inline(always)]
pub fn count(number: &Atomic<i32>) -> i32 {
    number.inc_return(Full)
}
