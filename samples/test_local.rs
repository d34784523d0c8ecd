// SPDX-License-Identifier: GPL-2.0

//! A timer makes every online CPU increment its own `local_t`, which is called a round. Files in
//! debugfs show the counts and their sum.
//!
//! This is the `test-local.c` of `Documentation/core-api/local_ops.rst`, with two corrections: the
//! cross-CPU call is made from task context, and the sum includes offline CPUs.

#![forbid(unsafe_code)]

use core::ops::RangeInclusive;
use katomic::prelude::*;
use kernel::{
    new_mutex,
    prelude::*,
    seq_print,
    sync::{Arc, Mutex},
    task::might_sleep,
};

module! {
    type: TestLocal,
    name: "test_local",
    description: "Per-CPU local_t counters, incremented by a timer",
    license: "GPL",
}

const PERIODS_MS: RangeInclusive<u32> = 0..=3_600_000;
const TRIGGER_ROUNDS: RangeInclusive<u32> = 1..=1_000_000;

module_parameter!(
    period_ms: u32 = 1000,
    PERIODS_MS,
    "Milliseconds between rounds, 1 to 3600000; 0 loads paused (default 1000)"
);
module_parameter!(verbose: bool = false, "Log each increment and each count read");

counter_group! {
    struct Counts { hits }
}

#[pin_data]
struct Rounds {
    counts: Counts,
    /// The number of rounds that have been completed.
    ticks: Atomic<usize>,
    /// Serialises rounds and resets, so that `ticks` and the counts agree.
    #[pin]
    turn: Mutex<()>,
}

impl Rounds {
    fn new() -> Result<Arc<Self>> {
        let counts = Counts::new()?;
        let init = pin_init!(Self { counts, ticks: Atomic::new(0), turn <- new_mutex!(()) });
        Arc::pin_init(init, GFP_KERNEL)
    }

    fn run_one(&self) -> Result {
        let _turn = self.turn.lock();
        smp::on_each_cpu(|here| {
            self.counts.hits().local(here).inc();
            if verbose.value() {
                pr_info!("Increment on cpu {}\n", here.cpu().as_u32());
            }
        })?;
        self.ticks.inc(Relaxed);
        Ok(())
    }

    fn run_many(&self, rounds: u32) -> Result {
        for _ in 0..rounds {
            if current!().signal_pending() {
                // Not `ERESTARTSYS`: a restarted write would run the finished rounds again.
                return Err(EINTR);
            }
            self.run_one()?;
            might_sleep();
        }
        Ok(())
    }

    fn reset(&self) -> Result {
        let _turn = self.turn.lock();
        self.counts.reset()?;
        self.ticks.store(0, Relaxed);
        Ok(())
    }

    fn log_counts(&self) {
        if verbose.value() {
            for cpu in smp::possible_cpus() {
                let count = self.counts.hits().read(cpu);
                pr_info!("Read : CPU {}, count {}\n", cpu.as_u32(), count);
            }
        }
    }
}

fn export(rounds: &Arc<Rounds>, timer: Arc<PeriodicTimer>) -> Result<Dir> {
    let mut dir = Dir::new(c"test_local")?;

    let this = rounds.clone();
    dir.read_only(c"sum", move |out| {
        this.log_counts();
        seq_print!(out, "{}\n", this.counts.hits().sum());
    })?;

    let this = rounds.clone();
    dir.read_only(c"per_cpu", move |out| {
        this.log_counts();
        this.counts.show_rows(out);
    })?;

    let this = rounds.clone();
    dir.read_only(c"ticks", move |out| {
        seq_print!(out, "{}\n", this.ticks.load(Relaxed));
    })?;

    let shown = timer.clone();
    dir.read_write(
        c"period_ms",
        move |out| seq_print!(out, "{}\n", shown.period_ms()),
        PERIODS_MS,
        move |ms| timer.set_period_ms(ms),
    )?;

    let this = rounds.clone();
    dir.write_only(c"trigger", TRIGGER_ROUNDS, move |n| this.run_many(n))?;

    let this = rounds.clone();
    dir.write_only(c"reset", 1..=1, move |_| this.reset())?;
    Ok(dir)
}

/// Rust drops the fields in this order, so the files are removed before the timer stops. The
/// counters are freed last, because the timer's closure holds a reference to them.
struct TestLocal {
    _dir: Dir,
    _timer: Arc<PeriodicTimer>,
}

impl kernel::Module for TestLocal {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let rounds = Rounds::new()?;
        let timed = rounds.clone();
        let timer = PeriodicTimer::new(move || match timed.run_one() {
            Ok(()) => timed.log_counts(),
            Err(error) => pr_err!("a round failed: {:?}\n", error),
        })?;
        let timer = Arc::new(timer, GFP_KERNEL)?;
        let dir = export(&rounds, timer.clone())?;

        if period_ms.value() != 0 {
            rounds.run_one()?;
            rounds.log_counts();
            timer.set_period_ms(period_ms.value())?;
        }
        Ok(Self {
            _dir: dir,
            _timer: timer,
        })
    }
}
