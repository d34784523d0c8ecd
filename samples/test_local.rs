// SPDX-License-Identifier: GPL-2.0

//! A timer makes every online CPU increment its own `local_t`, which is called a round. Files in
//! debugfs show the counts and their sum.
//!
//! This is the `test-local.c` of `Documentation/core-api/local_ops.rst`, with two corrections: the
//! cross-CPU call is made from task context, and the sum includes offline CPUs. The comments give
//! the C that each line stands for.

#![forbid(unsafe_code)]

use core::ops::RangeInclusive;
use katomic::{guard::OnCpu, prelude::*};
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

// static DEFINE_PER_CPU(local_t, counters) = LOCAL_INIT(0);
define_per_cpu!(static COUNTERS: Local);

/// Runs on each CPU, with interrupts disabled.
fn test_each(here: &OnCpu) {
    if verbose.value() {
        pr_info!("Increment on cpu {}\n", here.cpu().as_u32());
    }
    // local_inc(this_cpu_ptr(&counters));
    COUNTERS.this_cpu_inc();

    // That needs no guard, so it is the same where the task can be preempted. For several steps on
    // one CPU's counter, C's get_cpu_var() and put_cpu_var() become:
    //
    // let here = guard::disable_preemption();
    // COUNTERS.get_with(&here).inc();
}

fn do_test_timer(rounds: &Rounds) -> Result {
    // on_each_cpu(test_each, NULL, 1);
    rounds.count(|| smp::on_each_cpu(test_each))?;
    log_counters();
    // There is no mod_timer(), because a `PeriodicTimer` rearms itself.
    Ok(())
}

fn log_counters() {
    if verbose.value() {
        // for_each_possible_cpu(cpu) local_read(&per_cpu(counters, cpu));
        for (cpu, count) in COUNTERS.iter() {
            pr_info!("Read : CPU {}, count {}\n", cpu.as_u32(), count);
        }
    }
}

/// Dropping this is C's `test_exit`: it removes the files, and then stops the timer.
struct TestLocal {
    _dir: Dir,
    _timer: Arc<PeriodicTimer>,
}

impl kernel::Module for TestLocal {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let rounds = Rounds::new()?;

        // timer_setup(&test_timer, do_test_timer, 0);
        let timed = rounds.clone();
        let timer = PeriodicTimer::new(move || {
            if let Err(error) = do_test_timer(&timed) {
                pr_err!("a round failed: {:?}\n", error);
            }
        })?;
        let timer = Arc::new(timer, GFP_KERNEL)?;
        let dir = export(&rounds, timer.clone())?;

        // mod_timer(&test_timer, jiffies + 1);
        if period_ms.value() != 0 {
            do_test_timer(&rounds)?;
            timer.set_period_ms(period_ms.value())?;
        }
        Ok(Self {
            _dir: dir,
            _timer: timer,
        })
    }
}

// The C sample ends here. The rest lets user space watch the counters, start rounds and reset.

#[pin_data]
struct Rounds {
    /// The number of rounds that have been completed.
    ticks: Atomic<usize>,
    /// Serialises rounds and resets, so that `ticks` and the counters agree.
    #[pin]
    turn: Mutex<()>,
}

impl Rounds {
    fn new() -> Result<Arc<Self>> {
        let init = pin_init!(Self { ticks: Atomic::new(0), turn <- new_mutex!(()) });
        Arc::pin_init(init, GFP_KERNEL)
    }

    /// Runs `round` in its turn, and counts it.
    fn count(&self, round: impl FnOnce() -> Result) -> Result {
        let _turn = self.turn.lock();
        round()?;
        self.ticks.inc(Relaxed);
        Ok(())
    }

    fn trigger(&self, rounds: u32) -> Result {
        for _ in 0..rounds {
            if current!().signal_pending() {
                // Not `ERESTARTSYS`: a restarted write would run the finished rounds again.
                return Err(EINTR);
            }
            self.count(|| smp::on_each_cpu(test_each))?;
            might_sleep();
        }
        Ok(())
    }

    fn reset(&self) -> Result {
        let _turn = self.turn.lock();
        COUNTERS.reset()?;
        self.ticks.store(0, Relaxed);
        Ok(())
    }
}

fn export(rounds: &Arc<Rounds>, timer: Arc<PeriodicTimer>) -> Result<Dir> {
    let mut dir = Dir::new(c"test_local")?;

    dir.read_only(c"sum", |out| {
        log_counters();
        seq_print!(out, "{}\n", COUNTERS.sum());
    })?;

    dir.read_only(c"per_cpu", |out| {
        log_counters();
        for (cpu, count) in COUNTERS.iter() {
            let online = smp::is_online(cpu);
            let state = if online { "online" } else { "offline" };
            seq_print!(out, "cpu{} {} {}\n", cpu.as_u32(), count, state);
        }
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
    dir.write_only(c"trigger", TRIGGER_ROUNDS, move |n| this.trigger(n))?;

    let this = rounds.clone();
    dir.write_only(c"reset", 1..=1, move |_| this.reset())?;
    Ok(dir)
}
