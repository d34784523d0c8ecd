// SPDX-License-Identifier: GPL-2.0

//! Four threads update one variable. Threads 0 and 2 use C's operation, and threads 1 and 3 use the
//! operation under test.

use crate::{
    report::{control, faultless},
    support::*,
};
use core::ptr;
use katomic::{
    atomic::{Acquire, Atomic, Full, Relaxed, Release},
    bitops::BitWord,
};
use kernel::{
    new_mutex, new_spinlock,
    prelude::*,
    sync::{Mutex, MutexGuard, SpinLock},
};

const THREADS: u32 = 4;
const ROUNDS: usize = 200_000;
const TOTAL: usize = ROUNDS * THREADS as usize;

/// Runs `c` and `rust` for `ROUNDS` rounds in two threads each. Returns how many of the calls
/// returned `false`.
fn contend(
    c: impl Fn(usize, usize) -> bool + Sync,
    rust: impl Fn(usize, usize) -> bool + Sync,
) -> Result<usize> {
    parallel(THREADS, |thread| {
        let step = |&round: &usize| {
            !if thread & 1 == 0 {
                c(thread, round)
            } else {
                rust(thread, round)
            }
        };
        (0..ROUNDS).filter(step).count()
    })
}

fn count32(inc: fn(&Atomic<i32>)) -> Result<usize> {
    let v = Atomic::new(0);
    // SAFETY: `v` outlives the threads, and both C and Rust access it only atomically.
    let c = || unsafe { c_inc(v.as_ptr()) };
    contend(|_, _| (c(), true).1, |_, _| (inc(&v), true).1)?;
    Ok(TOTAL.abs_diff(v.load(Relaxed) as usize))
}

/// Each addition changes both halves of the value, so that it would show if a 32-bit machine tore
/// it.
fn count64(add: fn(&Atomic<i64>, i64)) -> Result<usize> {
    const STEP: i64 = 0x1_0000_0001;
    let v = Atomic::new(0);
    // SAFETY: `v` outlives the threads, and both C and Rust access it only atomically.
    let c = || unsafe { c_add64(v.as_ptr(), STEP) };
    contend(|_, _| (c(), true).1, |_, _| (add(&v, STEP), true).1)?;
    Ok(usize::from(v.load(Relaxed) != STEP * TOTAL as i64))
}

/// Each thread updates its own byte of one word, and checks that no other thread has changed it.
fn own_bytes(replace: fn(&[Atomic<i8>; 4], usize, i8) -> i8) -> Result<usize> {
    #[repr(align(4))]
    struct Word([Atomic<i8>; 4]);
    let word = Word(Default::default());
    contend(
        |thread, round| {
            // SAFETY: `word` outlives the threads, and every access to its bytes is atomic.
            unsafe { c_inc_byte(word.0[thread].as_ptr()) };
            word.0[thread].load(Relaxed) == (round + 1) as i8
        },
        |thread, round| replace(&word.0, thread, (round + 1) as i8) == round as i8,
    )
}

fn replace_whole_word(bytes: &[Atomic<i8>; 4], index: usize, new: i8) -> i8 {
    // SAFETY: `bytes` is the `Word` of `own_bytes`, which has the size and alignment of a `u32`.
    // Every access to it is atomic.
    let word = unsafe { Atomic::<u32>::from_ptr(bytes.as_ptr().cast_mut().cast()) };
    let mut all = word.load(Relaxed).to_ne_bytes();
    let old = core::mem::replace(&mut all[index], new as u8);
    word.store(u32::from_ne_bytes(all), Relaxed);
    old as i8
}

fn whole(bits: &BitWord) -> &Atomic<usize> {
    // SAFETY: A `BitWord` is one aligned `usize`, which the result borrows. Every access to it is
    // atomic.
    unsafe { Atomic::from_ptr(bits.as_ptr()) }
}

/// Each thread flips its own bit of one word, and checks that no other thread has changed it.
fn own_bits(flip: fn(&BitWord, usize, bool) -> bool) -> Result<usize> {
    let bits = BitWord::new();
    contend(
        // SAFETY: `thread` is below 4, so the bit is in `bits`, which outlives the threads.
        |thread, round| unsafe { c_test_and_change_bit(thread, bits.as_ptr()) == (round & 1 == 1) },
        |thread, round| flip(&bits, thread, round & 1 == 1) == (round & 1 == 1),
    )
}

fn bit_lock(try_lock: fn(&BitWord) -> bool) -> Result<usize> {
    let (lock, protected) = (BitWord::new(), Atomic::new(0usize));
    let increment = |locked: &dyn Fn() -> bool| {
        while !locked() {
            test_yield();
        }
        protected.store(protected.load(Relaxed) + 1, Relaxed);
    };
    contend(
        |_, _| {
            // SAFETY: Bit 3 is in the one word of `lock`, which outlives the threads.
            increment(&|| unsafe { !c_test_and_set_bit_lock(3, lock.as_ptr()) });
            // SAFETY: Bit 3 is in the one word of `lock`, which outlives the threads.
            unsafe { c_clear_bit_unlock(3, lock.as_ptr()) };
            true
        },
        |_, _| {
            increment(&|| try_lock(&lock));
            lock.clear_bit_unlock(3).is_ok()
        },
    )?;
    Ok(TOTAL.abs_diff(protected.load(Relaxed)))
}

/// Each object has four references, which four consecutive calls drop, from whichever threads make
/// them. Counts the objects for which `put` did not report the last reference exactly once, or
/// whose count did not end at zero.
fn one_winner(put: fn(&Atomic<i32>, &SpinLock<()>) -> bool) -> Result<usize> {
    // Spread the objects over many locks. On a single fair lock the threads would queue, and each
    // would have to wait for the host to schedule its virtual CPU.
    let locks = pin_init::pin_init_array_from_fn(|_| new_spinlock!(()));
    let locks: Pin<KBox<[SpinLock<()>; 64]>> = KBox::pin_init(locks, GFP_KERNEL)?;
    let mut objects = KVVec::with_capacity(ROUNDS, GFP_KERNEL)?;
    for _ in 0..ROUNDS {
        objects.push((Atomic::new(4), Atomic::new(0)), GFP_KERNEL)?;
    }
    let ticket = Atomic::new(0usize);
    let drop_one = |put: fn(&Atomic<i32>, &SpinLock<()>) -> bool| {
        let index = ticket.fetch_inc(Relaxed) / 4;
        let (refs, winners) = &objects[index];
        winners.add(i32::from(put(refs, &locks[index % locks.len()])), Relaxed);
        true
    };
    let c_put = |refs: &Atomic<i32>, lock: &SpinLock<()>| {
        // SAFETY: Both pointers come from live references, and a `SpinLock<()>` has the layout of a
        // `spinlock_t`.
        unsafe { c_dec_and_lock_unlock(refs.as_ptr(), ptr::from_ref(lock).cast()) }
    };
    contend(|_, _| drop_one(c_put), |_, _| drop_one(put))?;
    let wrong = |(refs, winners): &&(Atomic<i32>, Atomic<i32>)| {
        (refs.load(Relaxed), winners.load(Relaxed)) != (0, 1)
    };
    Ok(objects.iter().filter(wrong).count())
}

/// One thread holds the lock and takes a new reference while another tries to drop the last one.
/// The holder of the lock must never see a count of zero.
fn never_zero_unlocked(
    put: for<'a> fn(&Atomic<i32>, &'a Mutex<()>) -> Option<MutexGuard<'a, ()>>,
) -> Result<usize> {
    let lock = KBox::pin_init(new_mutex!(()), GFP_KERNEL)?;
    let (refs, step) = (Atomic::new(1), Atomic::new(0));
    let faults = parallel(2, |thread| {
        if thread == 0 {
            let _held = lock.lock();
            step.store(1, Release);
            let came = until(|| step.load(Acquire) == 2).is_ok();
            sleep_ms(100);
            usize::from(!came || refs.fetch_inc(Full) != 1)
        } else {
            let held = until(|| step.load(Acquire) == 1).is_ok();
            step.store(2, Release);
            usize::from(!held || put(&refs, &lock).is_some())
        }
    })?;
    Ok(faults + usize::from(refs.load(Relaxed) != 1))
}

fn counting() {
    faultless("inc", count32(|v| v.inc(Relaxed)));
    faultless("fetch_sub", count32(|v| _ = v.fetch_sub(-1, Acquire)));
    faultless("add_negative", count32(|v| _ = v.add_negative(1, Release)));
    faultless("add_unless", count32(|v| _ = v.add_unless(1, -1, Full)));
    faultless(
        "inc_unless_negative",
        count32(|v| _ = v.inc_unless_negative(Full)),
    );
    faultless("xchg", count32(|v| v.add(v.xchg(0, Relaxed) + 1, Relaxed)));
    faultless(
        "fetch_and",
        count32(|v| v.add(v.fetch_and(0, Full) + 1, Relaxed)),
    );
    faultless(
        "try_update",
        count32(|v| _ = v.try_update(Relaxed, |n| Some(n + 1))),
    );
    control("a load and a store lose updates", || {
        count32(|v| v.store(v.load(Relaxed) + 1, Relaxed))
    });

    faultless("64-bit add", count64(|v, i| v.add(i, Relaxed)));
    faultless(
        "64-bit add_return",
        count64(|v, i| _ = v.add_return(i, Full)),
    );
    faultless(
        "64-bit dec_if_positive",
        count64(|v, i| {
            v.add(i + 1, Relaxed);
            v.dec_if_positive(Full);
        }),
    );
    control("a 64-bit load and store lose updates", || {
        count64(|v, i| v.store(v.load(Relaxed) + i, Relaxed))
    });
}

fn neighbours() {
    faultless(
        "xchg of a byte",
        own_bytes(|b, i, new| b[i].xchg(new, Relaxed)),
    );
    faultless(
        "cmpxchg of a byte",
        own_bytes(|b, i, new| b[i].cmpxchg(new.wrapping_sub(1), new, Full).unwrap_or(new)),
    );
    control("a store of the whole word spoils its neighbours", || {
        own_bytes(replace_whole_word)
    });

    faultless(
        "test_and_change_bit",
        own_bits(|b, nr, _| b.test_and_change_bit(nr) == Ok(true)),
    );
    faultless(
        "set_bit and test_and_clear_bit",
        own_bits(|b, nr, is_set| match is_set {
            true => b.test_and_clear_bit(nr) == Ok(true),
            false => b.set_bit(nr).is_err(),
        }),
    );
    control("a flip that is not atomic spoils its neighbours", || {
        own_bits(|bits, nr, _| {
            let old = whole(bits).load(Relaxed);
            whole(bits).store(old ^ (1 << nr), Relaxed);
            old & (1 << nr) != 0
        })
    });
}

fn locking() {
    faultless(
        "a bit lock excludes",
        bit_lock(|lock| lock.test_and_set_bit_lock(3) == Ok(false)),
    );
    control("a test and then a set does not", || {
        bit_lock(|lock| lock.test_bit(3) == Ok(false) && lock.set_bit(3).is_ok())
    });

    faultless(
        "one dec_and_lock caller wins",
        one_winner(|v, lock| v.dec_and_lock(lock).is_some()),
    );
    control("a decrement and then a test has two winners", || {
        one_winner(|v, _| {
            v.dec(Relaxed);
            v.load(Relaxed) == 0
        })
    });

    faultless(
        "the count is not zero before the lock is held",
        never_zero_unlocked(|v, lock| v.dec_and_lock(lock)),
    );
    control("dec_and_test and then the lock shows a zero", || {
        never_zero_unlocked(|v, lock| v.dec_and_test(Full).then(|| lock.lock()))
    });
}

pub(crate) fn run() {
    counting();
    neighbours();
    locking();
}
