// SPDX-License-Identifier: GPL-2.0

//! Waits end when they should, and for the reason that they give.

use crate::{
    report::{control, faultless},
    support::*,
};
use katomic::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    bitops::{Bit, BitWord, BitmapView, DynBitmap},
    guard,
    kthread::Threads,
    wait::{wait_var_event, wait_var_event_state, wake_up_var, Key, Sleep},
};
use kernel::{new_mutex, prelude::*, sync::Arc, time::Delta};

const BUSY: Bit<5> = Bit;

/// The waiter has found its condition false and is about to sleep when the other thread `sets`.
fn wake_before_sleep(seconds: i64, set: fn(&Atomic<i32>)) -> Result<usize> {
    let (flag, stage) = (Atomic::new(0), Atomic::new(0));
    parallel(2, |thread| {
        if thread == 0 {
            let timed_out = until(|| stage.load(Acquire) == 1).is_err();
            set(&flag);
            stage.store(2, Release);
            return timed_out.into();
        }
        let mut asked = 0;
        let stale = || {
            let done = flag.load(Acquire) != 0;
            asked += 1;
            // The second question is the last before the sleep. A condition may sleep.
            if asked == 2 {
                stage.store(1, Release);
                while stage.load(Acquire) != 2 {
                    sleep_ms(1);
                }
            }
            done
        };
        overslept(Sleep::UNINTERRUPTIBLE, seconds, |sleep| {
            wait_var_event_state(&flag, sleep, stale)
        })
    })
}

/// Two threads take a bit lock in turn, so a release often meets a waiter on its way to sleep.
fn bit_lock_turns(seconds: i64, release: fn(&BitWord)) -> Result<usize> {
    let (flags, inside, stop) = (BitWord::new(), Atomic::new(0), Atomic::new(false));
    parallel(2, |_| {
        for round in (0..300).take_while(|_| !stop.load(Relaxed)) {
            let late = overslept(Sleep::UNINTERRUPTIBLE, seconds, |sleep| {
                flags.wait_on_bit_lock_state(BUSY, sleep)
            });
            let shared = inside.fetch_inc(Relaxed) != 0;
            (0..round % 3).for_each(|_| test_yield());
            if round % 50 == 0 {
                sleep_ms(2);
            }
            inside.dec(Relaxed);
            release(&flags);
            if late != 0 || shared {
                stop.store(true, Relaxed);
                return 1;
            }
        }
        0
    })
}

fn with_c() -> Result<usize> {
    let (flags, count) = (BitWord::new(), Atomic::new(0));
    let meet = |wait: &(dyn Fn() -> usize + Sync), wake: &(dyn Fn() + Sync)| {
        flags.set_bit(BUSY);
        count.store(1, Relaxed);
        parallel(2, |thread| {
            if thread == 0 {
                return wait();
            }
            sleep_ms(30);
            wake();
            0
        })
    };
    let zero = || count.load(Acquire) == 0;
    // SAFETY: The word and the count outlive the calls, and C accesses them atomically.
    let results = unsafe {
        [
            meet(
                &|| {
                    overslept(Sleep::UNINTERRUPTIBLE, 20, |_| {
                        kernel::error::to_result(c_wait_on_bit(flags.as_ptr(), 5))
                    })
                },
                &|| {
                    flags.clear_bit(BUSY);
                    flags.wake_up_bit(BUSY);
                },
            ),
            meet(
                &|| {
                    overslept(Sleep::UNINTERRUPTIBLE, 20, |sleep| {
                        flags.wait_on_bit_state(BUSY, sleep.io())
                    })
                },
                &|| c_clear_and_wake_up_bit(flags.as_ptr(), 5),
            ),
            meet(&|| usize::from(!c_wait_for_zero(count.as_ptr())), &|| {
                count.store_release_wake_up(0)
            }),
            meet(
                &|| {
                    overslept(Sleep::UNINTERRUPTIBLE, 20, |sleep| {
                        wait_var_event_state(&count, sleep, zero)
                    })
                },
                &|| c_dec_and_wake_up(count.as_ptr()),
            ),
            meet(
                &|| count.cond_load(Acquire, |v| (test_yield(), v == 0).1) as usize,
                &|| count.store(0, Release),
            ),
        ]
    };
    results.into_iter().sum()
}

fn errors() -> Result<usize> {
    let mut faults = 0;
    let flags = Arc::new(BitWord::new(), GFP_KERNEL)?;
    flags.set_bit(BUSY);
    for millis in [i64::MIN, 0, 5] {
        let brief = Sleep::KILLABLE.timeout(Delta::from_millis(millis));
        // Being woken all the time must not put the end off.
        let woken = || (wake_up_var(&*flags), false).1;
        ensure!(
            faults,
            flags.wait_on_bit_state(BUSY, brief) == Err(ETIMEDOUT),
            flags.wait_on_bit_lock_state(BUSY, brief) == Err(ETIMEDOUT),
            wait_var_event_state(&*flags, brief, woken) == Err(ETIMEDOUT),
        );
    }
    let atomic = {
        let _guard = guard::disable_preemption();
        [
            flags.wait_on_bit(0),
            flags.wait_on_bit_lock(0),
            wait_var_event(&*flags, || true),
        ]
    };
    ensure!(
        faults,
        atomic == [Err(edeadlk()); 3],
        !flags.test_bit(Bit::<0>)
    );

    // Stopping a thread is a signal to it.
    let tally = Arc::new([const { Atomic::new(0usize) }; 2], GFP_KERNEL)?;
    let (theirs, shared) = (flags.clone(), tally.clone());
    let threads = Threads::spawn(c"waits", move || {
        shared[0].inc(Relaxed);
        let results = [theirs.wait_on_bit(BUSY), wait_var_event(&*theirs, || false)];
        shared[1].add(usize::from(results == [Err(EINTR); 2]), Relaxed);
    })?;
    until(|| tally[0].load(Relaxed) != 0)?;
    drop(threads);
    ensure!(faults, tally[0].load(Relaxed) == tally[1].load(Relaxed));
    Ok(faults)
}

/// One thread waits under a mutex that the others want, and the drop must reach that one.
fn drop_under_a_mutex() -> Result<usize> {
    let late = Arc::pin_init(new_mutex!(0), GFP_KERNEL)?;
    let theirs = late.clone();
    let threads = Threads::spawn(c"waits", move || {
        let mut late = theirs.lock();
        let long = Sleep::INTERRUPTIBLE.timeout(Delta::from_secs(20));
        *late += usize::from(wait_var_event_state(&BitWord::new(), long, || false) != Err(EINTR));
    })?;
    sleep_ms(100);
    drop(threads);
    let late = *late.lock();
    Ok(late)
}

fn keys() -> Result<usize> {
    let mut faults = 0;
    let flag = Arc::new(Atomic::new(0), GFP_KERNEL)?;
    let bitmap = KBox::pin(DynBitmap::new(70, GFP_KERNEL)?, GFP_KERNEL)?;
    let view: &BitmapView<'_> = &bitmap;
    let mut asked = 0;
    let slow = || {
        asked += 1;
        sleep_ms(if asked == 2 { 50 } else { 0 });
        asked > 2
    };
    let brief = Sleep::KILLABLE.timeout(Delta::from_millis(1));
    ensure!(
        faults,
        Key::address(&flag.clone()) == flag.as_ptr().cast_const().cast(),
        Key::address(&&*flag) == Key::address(&flag.as_ptr()),
        Key::address(&bitmap) == Key::address(view),
        wait_var_event_state(&flag, brief, slow) == Ok(()),
    );
    Ok(faults)
}

/// Waits for a variable with a condition that wakes others, which hash to every wait queue. Returns
/// whether that had the condition called again and again.
fn woken_by_others() -> Result<usize> {
    let (flag, mut calls) = (Atomic::new(0), 0);
    let wake_others = || {
        calls += 1;
        (0..2000)
            .for_each(|key| katomic::wait::wake_up_var(&core::ptr::without_provenance::<u8>(key)));
        calls > 6
    };
    let sleep = Sleep::UNINTERRUPTIBLE.timeout(Delta::from_millis(500));
    Ok(usize::from(
        wait_var_event_state(&flag, sleep, wake_others) != Err(ETIMEDOUT),
    ))
}

pub(crate) fn run() {
    faultless(
        "a waiter sleeps through the wake-ups of other variables",
        woken_by_others(),
    );
    faultless(
        "stopping threads signals all before it waits",
        drop_under_a_mutex(),
    );
    faultless(
        "every handle is the same key, and a timeout asks once more",
        keys(),
    );
    faultless(
        "a wake-up just before the sleep is kept",
        wake_before_sleep(20, |flag| flag.store_release_wake_up(1)),
    );
    control("a store alone is missed", || {
        wake_before_sleep(1, |flag| flag.store(1, Release))
    });
    faultless(
        "a sleeping bit lock loses no wake-up",
        bit_lock_turns(20, |flags| flags.clear_and_wake_up_bit(BUSY)),
    );
    control("waking before clearing does", || {
        bit_lock_turns(1, |flags| {
            flags.wake_up_bit(BUSY);
            flags.clear_bit_unlock(BUSY);
        })
    });
    faultless("C and Rust wake each other", with_c());
    faultless(
        "a timeout, a signal and atomic context are told apart",
        errors(),
    );
}
