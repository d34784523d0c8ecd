// SPDX-License-Identifier: GPL-2.0

//! A wait queue wakes as many tasks as it is asked to, and loses no wake-up.

use super::{crowd, for_ms};
use crate::{
    report::{control, faultless},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    guard,
    wait::{Sleep, WaitQueue},
};
use kernel::{prelude::*, sync::Arc};

/// The other thread calls `wake` after the waiter has found its condition false, and before it
/// sleeps.
fn wake_before_sleep(seconds: i64, wake: fn(&WaitQueue)) -> Result<usize> {
    let queue = KBox::pin_init(WaitQueue::new(), GFP_KERNEL)?;
    let stage = Atomic::new(0);
    parallel(2, |thread| {
        if thread == 0 {
            let timed_out = until(|| stage.load(Relaxed) == 1).is_err();
            wake(&queue);
            stage.store(2, Relaxed);
            return timed_out.into();
        }
        let stale = || {
            let done = stage.cmpxchg(0, 1, Relaxed).is_err();
            while stage.load(Relaxed) != 2 {
                sleep_ms(1);
            }
            done
        };
        overslept(Sleep::INTERRUPTIBLE, seconds, |sleep| {
            queue.wait_event_exclusive(sleep, stale)
        })
    })
}

/// Two plain and five exclusive waiters sleep. Returns how far off the numbers are that wake.
fn counts(wake_nr: fn(&WaitQueue, usize)) -> Result<usize> {
    let queue = KBox::pin_init(WaitQueue::new(), GFP_KERNEL)?;
    let (asked, stop) = (Atomic::new(0usize), Atomic::new(false));
    let done = || (stop.load(Relaxed), asked.inc(Relaxed)).0;
    let off_by = |expected: usize| {
        let _ = until(|| asked.load(Relaxed) >= expected);
        // A task is on the queue again a moment after it has asked.
        sleep_ms(150);
        asked.xchg(0, Relaxed).abs_diff(expected)
    };
    parallel(8, |thread| match thread {
        0 => {
            let mut faults = off_by(7);
            for (nr, expected) in [(1, 3), (3, 5), (usize::MAX, 7), (0, 7)] {
                wake_nr(&queue, nr);
                faults += off_by(expected);
            }
            queue.wake_up();
            faults += off_by(3);
            stop.store(true, Relaxed);
            queue.wake_up_all();
            faults
        }
        1 | 2 => overslept(Sleep::INTERRUPTIBLE, 200, |sleep| {
            queue.wait_event(sleep.io(), done)
        }),
        _ => overslept(Sleep::INTERRUPTIBLE, 200, |sleep| {
            queue.wait_event_exclusive(sleep, done)
        }),
    })
}

fn errors() -> Result<usize> {
    let mut faults = 0;
    let queue = Arc::pin_init(WaitQueue::new(), GFP_KERNEL)?;
    for ms in [i64::MIN, 0, 5] {
        // Being woken all the time must not put the end off.
        let woken = || (queue.wake_up(), false).1;
        ensure!(
            faults,
            queue.wait_event(for_ms(ms), || true) == Ok(()),
            queue.wait_event(for_ms(ms), || false) == Err(ETIMEDOUT),
            queue.wait_event_exclusive(for_ms(ms), woken) == Err(ETIMEDOUT),
        );
    }
    let atomic = {
        let _guard = guard::disable_preemption();
        queue.wait_event(Sleep::IDLE, || true)
    };
    ensure!(faults, atomic == Err(edeadlk()));

    // Stopping a thread is a signal to it, which does not end a killable wait.
    let tally = Arc::new([const { Atomic::new(0usize) }; 2], GFP_KERNEL)?;
    let theirs = tally.clone();
    let threads = crowd(1, move || {
        theirs[0].inc(Relaxed);
        let killable = Sleep::KILLABLE.timeout(kernel::time::Delta::from_millis(1));
        let results =
            [Sleep::INTERRUPTIBLE, killable].map(|sleep| queue.wait_event(sleep, || false));
        theirs[1].add((results == [Err(EINTR), Err(ETIMEDOUT)]).into(), Relaxed);
    })?;
    until(|| tally[0].load(Relaxed) != 0)?;
    drop(threads);
    ensure!(faults, tally[0].load(Relaxed) == tally[1].load(Relaxed));
    Ok(faults)
}

pub(super) fn run() {
    faultless(
        "a wait queue keeps a wake-up that comes just before the sleep",
        wake_before_sleep(20, WaitQueue::wake_up),
    );
    control("a store alone is missed", || wake_before_sleep(1, |_| ()));
    faultless(
        "wake_up_nr wakes that many exclusive waiters",
        counts(WaitQueue::wake_up_nr),
    );
    control("wake_up_all does not", || {
        counts(|queue, _| queue.wake_up_all())
    });
    faultless(
        "a queue tells a timeout, a signal and atomic context apart",
        errors(),
    );
}
