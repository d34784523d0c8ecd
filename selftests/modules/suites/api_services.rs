// SPDX-License-Identifier: GPL-2.0

//! The timer, counter groups, debugfs directories and the trace buffer.

use crate::{report::faultless, support::*};
use katomic::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    counters,
    debugfs::Dir,
    guard, smp,
    stress::Interrupts,
    timer::PeriodicTimer,
    trace::{TraceBuffer, MAX_RECORD},
};
use kernel::{prelude::*, sync::Arc};

#[derive(Default)]
struct Calls {
    started: Atomic<usize>,
    finished: Atomic<usize>,
}

fn timer_stops() -> Result<usize> {
    let mut faults = 0;
    let calls = Arc::new(Calls::default(), GFP_KERNEL)?;
    let own = calls.clone();
    let timer = PeriodicTimer::new(move || {
        own.started.inc(Relaxed);
        // Sleep for longer than the period, so that a pause or a drop nearly always finds the
        // closure running.
        sleep_ms(10);
        own.finished.add(usize::from(test_context() == 0), Relaxed);
    })?;
    let counts = || (calls.started.load(Relaxed), calls.finished.load(Relaxed));
    let stays_idle = || {
        let before = counts();
        sleep_ms(40);
        before.0 == before.1 && counts() == before
    };
    let running = || {
        let before = counts().0;
        until(|| counts().0 >= before + 2)
    };
    ensure!(
        faults,
        stays_idle(),
        counts() == (0, 0),
        timer.period_ms() == 0
    );
    timer.set_period_ms(1)?;
    running()?;
    timer.set_period_ms(0)?;
    ensure!(faults, stays_idle());
    timer.set_period_ms(u32::MAX)?;
    ensure!(faults, stays_idle(), timer.period_ms() == u32::MAX);
    timer.set_period_ms(1)?;
    running()?;
    drop(timer);
    ensure!(faults, stays_idle());
    Ok(faults)
}

fn timer_refuses_deadlock() -> Result<usize> {
    static TIMER: Atomic<*const PeriodicTimer> = Atomic::new(core::ptr::null());
    static ANSWER: Atomic<i32> = Atomic::new(1);
    let timer = PeriodicTimer::new(|| {
        // SAFETY: `TIMER` is set to the address of `timer` before the timer starts. The timer is
        // paused, which waits for this closure, before it is moved or dropped.
        let result = unsafe { &*TIMER.load(Acquire) }.set_period_ms(5);
        ANSWER.store(result.map_or_else(Error::to_errno, |()| 0), Relaxed);
    })?;
    TIMER.store(&timer, Release);
    timer.set_period_ms(1)?;
    let answered = until(|| ANSWER.load(Relaxed) != 1);
    timer.set_period_ms(0)?;
    answered?;
    let mut in_atomic = Ok(());
    with_irqs_off(&mut || in_atomic = timer.set_period_ms(1));
    let mut faults = 0;
    ensure!(
        faults,
        ANSWER.load(Relaxed) == edeadlk().to_errno(),
        in_atomic == Err(edeadlk()),
        timer.period_ms() == 0
    );
    Ok(faults)
}

// The macro sets an `inline` attribute itself. A second one from the user must not cause a warning.
katomic::counter_group! {
    struct Pair { #[inline] up, #[inline(never)] down }
}

fn groups() -> Result<usize> {
    let mut faults = 0;
    let (pair, other) = (Pair::new()?, Pair::new()?);
    let cpus = smp::online_cpus().count() as isize;
    smp::on_each_cpu(|here| {
        pair.up().inc();
        pair.up().local(here).add(2);
        pair.down().add(-5);
    })?;
    let sums = |pair: &Pair| (pair.up().sum(), pair.down().sum());
    let mut in_atomic = Ok(());
    with_irqs_off(&mut || in_atomic = pair.reset());
    ensure!(
        faults,
        in_atomic == Err(edeadlk()),
        sums(&pair) == (3 * cpus, -5 * cpus),
        sums(&other) == (0, 0),
        smp::online_cpus().all(|cpu| pair.up().read(cpu) == 3),
    );
    pair.reset()?;
    ensure!(faults, sums(&pair) == (0, 0));
    Ok(faults)
}

fn directories() -> Result<usize> {
    katomic::counter_group! { struct Clash { per_cpu } }

    let mut faults = 0;
    let mut dir = Dir::new(c"katomic_api")?;
    for name in [c"", c".", c"..", c"a/b"] {
        ensure!(
            faults,
            Dir::new(name).err() == Some(EINVAL),
            dir.read_only(name, |_| ()) == Err(EINVAL)
        );
    }
    let clash = counters::export(&Arc::new(Clash::new()?, GFP_KERNEL)?, &mut dir).err();
    let expected = cfg!(CONFIG_DEBUG_FS).then_some(EEXIST);
    ensure!(
        faults,
        clash == expected,
        Dir::new(c"katomic_api").err() == expected
    );
    drop(dir);
    ensure!(faults, Dir::new(c"katomic_api").is_ok());
    Ok(faults)
}

fn trace_limits() -> Result<usize> {
    let mut faults = 0;
    for capacity in [0, 256, 1000, 1 << 25, usize::MAX] {
        ensure!(faults, TraceBuffer::new(capacity).err() == Some(EINVAL));
    }
    ensure!(faults, Interrupts::hardirq(0, |_| ()).err() == Some(EINVAL));

    let buffer = TraceBuffer::new(512)?;
    for lap in 0..10u8 {
        let record = [lap; MAX_RECORD + 1];
        let guard = guard::disable_preemption();
        let lengths = [MAX_RECORD + 1, MAX_RECORD, 0, 5, MAX_RECORD];
        let results = lengths.map(|len| buffer.write(&guard, &record[..len]));
        drop(guard);
        ensure!(
            faults,
            results == [Err(EINVAL), Ok(()), Ok(()), Ok(()), Err(ENOSPC)]
        );

        let mut expected = lengths[1..4].iter();
        buffer.for_each(|_, found| {
            ensure!(
                faults,
                expected.next().is_some_and(|&len| found == &record[..len])
            );
        });
        ensure!(
            faults,
            expected.next().is_none(),
            buffer.dropped() == usize::from(lap) + 1
        );
        buffer.clear();
    }
    Ok(faults)
}

/// Uses one trace buffer inside another's reader, and one timer inside another's closure. Lockdep,
/// if the kernel has it, must not report either as recursive locking.
fn nesting() -> Result<usize> {
    let (outer, inner) = (TraceBuffer::new(512)?, TraceBuffer::new(512)?);
    outer.write(&guard::disable_preemption(), b"one")?;
    let mut records = 0;
    outer.for_each(|_, _| (inner.clear(), records += 1).1);

    let pauses = Arc::new(Atomic::new(0), GFP_KERNEL)?;
    let (paused, second) = (pauses.clone(), PeriodicTimer::new(|| sleep_ms(10))?);
    let first = PeriodicTimer::new(move || {
        let started = second.set_period_ms(1);
        sleep_ms(5);
        paused.add(
            i32::from(started.and(second.set_period_ms(0)).is_ok()),
            Relaxed,
        );
    })?;
    first.set_period_ms(1)?;
    until(|| pauses.load(Relaxed) >= 3)?;
    first.set_period_ms(0)?;
    Ok(usize::from(records != 1))
}

pub(crate) fn run() {
    faultless("one timer or buffer may be used inside another", nesting());
    faultless(
        "a timer runs in a task, and a pause or a drop waits for it",
        timer_stops(),
    );
    faultless(
        "a timer refuses a change that would deadlock",
        timer_refuses_deadlock(),
    );
    faultless("a group counts, sums and resets", groups());
    faultless("debugfs names are checked", directories());
    faultless("a trace buffer wraps, and keeps its limits", trace_limits());
}
