// SPDX-License-Identifier: GPL-2.0

//! Tests guards that are dropped out of order or nested, up to the 100 at once that
//! `docs/duties.md` allows.

use crate::{
    report::{check, control, faultless, skip},
    support::*,
};
use core::array::from_fn;
use katomic::{
    atomic::{Atomic, Relaxed},
    define_per_cpu, guard,
    local::Local,
    new_raw_spinlock_irq,
    percpu::{CopyCell, LocalLock, PerCpuCounter},
    smp,
};
use kernel::{bindings, prelude::*, workqueue};

const ROUNDS: usize = 20;

/// Raises a softirq in each round, and counts the rounds in which it had not run when `section`
/// returned. `section` calls its argument while softirqs are disabled.
fn left_pending(section: impl Fn(&dyn Fn())) -> Result<usize> {
    static RUNS: Atomic<usize> = Atomic::new(0);

    let mut late = 0;
    for _ in 0..ROUNDS {
        RUNS.store(0, Relaxed);
        // Disable preemption, or `ksoftirqd` could run the softirq before `RUNS` is read.
        let here = guard::disable_preemption();
        section(&|| _ = workqueue::system_bh().try_spawn(GFP_ATOMIC, || RUNS.inc(Relaxed)));
        late += usize::from(RUNS.load(Relaxed) == 0);
        drop(here);
        until(|| RUNS.load(Relaxed) == 1)?;
    }
    Ok(late)
}

/// Passes a softirq guard to `enable` while C code has interrupts disabled and a softirq is
/// pending. Counts the rounds in which `ksoftirqd` had not been woken to run that softirq.
fn left_to_nobody(enable: fn(guard::SoftirqGuard)) -> Result<usize> {
    let mut stranded = 0;
    for _ in 0..ROUNDS {
        sleep_ms(2);
        let mut softirqs = Some(guard::disable_softirqs());
        workqueue::system_bh().try_spawn(GFP_ATOMIC, || ())?;
        with_irqs_off(&mut || {
            _ = softirqs.take().map(enable);
            stranded += usize::from(!test_ksoftirqd_is_runnable());
        });
    }
    Ok(stranded)
}

/// Ends the guard with C's `_local_bh_enable()`, which does not run the pending softirqs.
fn enable_without_running(softirqs: guard::SoftirqGuard) {
    core::mem::forget(softirqs);
    // SAFETY: The forgotten guard disabled softirqs once, and this call enables them once. It needs
    // interrupts to be disabled, and its caller calls it inside `with_irqs_off`.
    unsafe { bindings::_local_bh_enable() };
}

/// Returns 1 if the softirq of `left_pending` ran inside `section` in every round. In some it can,
/// because an interrupt may arrive there and run it.
fn always_runs(section: impl Fn(&dyn Fn())) -> Result<usize> {
    Ok(usize::from(left_pending(section)? == 0))
}

/// As `always_runs`, for a softirq that has been left to `ksoftirqd` before `section` begins.
fn runs_others(section: impl Fn()) -> Result<usize> {
    always_runs(|raise| {
        with_irqs_off(&mut || raise());
        section();
    })
}

/// Raises a softirq under `guard`, and then calls C that disables and enables softirqs. Returns
/// whether that ran the softirq in this task.
fn runs_on_top<G>(guard: G) -> Result<usize> {
    static HOLDER: Atomic<i32> = Atomic::new(-1);
    static RAN_IN: Atomic<i32> = Atomic::new(-1);

    RAN_IN.store(-1, Relaxed);
    HOLDER.store(current!().pid(), Relaxed);
    let note = || RAN_IN.store((current!().pid() == HOLDER.load(Relaxed)).into(), Relaxed);
    workqueue::system_bh().try_spawn(GFP_ATOMIC, note)?;
    if !test_irqs_disabled() {
        test_disable_and_enable_softirqs();
    }
    HOLDER.store(-1, Relaxed);
    drop(guard);
    until(|| (sleep_ms(1), RAN_IN.load(Relaxed) >= 0).1)?;
    Ok(RAN_IN.load(Relaxed) as usize)
}

fn holders_of_softirqs() {
    define_per_cpu!(static LOCK: LocalLock<()> = LocalLock::new(()));
    if cfg!(CONFIG_PREEMPT_RT_NEEDS_BH_LOCK) {
        return skip(
            "no softirq runs on top of lock_bh",
            "there it only disables migration",
        );
    }
    // On PREEMPT_RT, `ksoftirqd` would preempt an ordinary task and run the softirq itself.
    let rounds = |one: fn() -> Result<usize>| {
        parallel(1, |_| {
            test_become_realtime();
            (0..ROUNDS).map(|_| one().unwrap_or(1)).sum()
        })
    };
    faultless(
        "no softirq runs on top of lock_bh",
        rounds(|| runs_on_top(LOCK.lock_bh()?)),
    );
    faultless(
        "or of a softirq guard",
        rounds(|| runs_on_top(guard::disable_softirqs())),
    );
    faultless(
        "or of lock_irqsave, when a softirq guard is dropped inside it",
        rounds(|| {
            let softirqs = guard::disable_softirqs();
            runs_on_top((softirqs, LOCK.lock_irqsave()?))
        }),
    );
    control("one does on top of lock", || {
        rounds(|| runs_on_top(LOCK.lock()?))
    });
}

fn softirqs() -> Result {
    define_per_cpu!(static LAST: CopyCell<u64>);
    let lock = KBox::pin_init(new_raw_spinlock_irq!(()), GFP_KERNEL)?;
    let counter = KBox::pin_init(PerCpuCounter::new(0), GFP_KERNEL)?;
    if cfg!(CONFIG_PREEMPT_RT) {
        skip(
            "an interrupt guard runs no softirq",
            "there only preemptible code runs any",
        );
        return Ok(());
    }
    faultless(
        "an interrupt guard runs no softirq",
        runs_others(|| drop(guard::disable_irqs())),
    );
    faultless(
        "nor do a raw spinlock, a counter and a CopyCell",
        runs_others(|| {
            drop(lock.lock());
            counter.add(4096);
            LAST.__this_cpu_write(&*guard::disable_preemption(), 1);
        }),
    );
    control("a softirq guard does", || {
        runs_others(|| drop(guard::disable_softirqs()))
    });
    faultless(
        "a softirq waits for ksoftirqd if its guard is dropped before an interrupt guard",
        always_runs(|raise| {
            let softirqs = guard::disable_softirqs();
            raise();
            drop((softirqs, guard::disable_irqs()));
        }),
    );
    faultless(
        "or before a raw spinlock's guard",
        always_runs(|raise| {
            let softirqs = guard::disable_softirqs();
            raise();
            drop((softirqs, lock.lock()));
        }),
    );
    faultless("then ksoftirqd is woken", left_to_nobody(drop));
    control("_local_bh_enable() does not wake it", || {
        left_to_nobody(enable_without_running)
    });
    Ok(())
}

/// Holds 100 guards of each kind. If a field of the preemption count comes close to overflowing, a
/// debug kernel warns, which fails the run.
fn most_guards() -> usize {
    const MOST: usize = 100;

    let before = test_preempt_depth();
    drop(from_fn::<_, MOST, _>(|_| guard::disable_migration()));
    drop(from_fn::<_, MOST, _>(|_| guard::disable_softirqs()));
    drop(from_fn::<_, MOST, _>(|_| guard::disable_irqs()));
    let held = from_fn::<_, MOST, _>(|_| guard::disable_preemption());
    let depth = test_preempt_depth().abs_diff(before) as usize;
    drop(held);
    usize::from(cfg!(CONFIG_PREEMPT_COUNT) && depth != MOST)
        + usize::from(test_preempt_depth() != before || test_context() != 0)
}

/// Counts the `this_cpu` operations after which interrupts or preemption are not as they were.
fn contexts_changed() -> usize {
    define_per_cpu!(static CELL: Local = Local::new(0));
    let operations: [fn(); 6] = [
        || _ = CELL.this_cpu_read(),
        || CELL.this_cpu_write(1),
        || CELL.this_cpu_inc(),
        || _ = CELL.this_cpu_add_return(1),
        || _ = CELL.this_cpu_xchg(1),
        || _ = CELL.this_cpu_cmpxchg(1, 2),
    ];
    let context = || (irqs_are_off(), test_preempt_depth());
    let changes = |operation: fn()| {
        let before = context();
        operation();
        usize::from(context() != before)
    };
    let mut faults = 0;
    for operation in operations {
        faults += changes(operation);
        with_irqs_off(&mut || faults += changes(operation));
    }
    faults
}

/// Takes three guards, in every combination of kinds, and drops them in every order. Interrupts
/// must stay disabled for exactly as long as a guard that disables them is left, and the context
/// must end as it began. Returns how often either check failed.
fn any_order() -> Result<usize> {
    const ORDERS: [[usize; 3]; 6] = [
        [0, 1, 2],
        [0, 2, 1],
        [1, 0, 2],
        [1, 2, 0],
        [2, 0, 1],
        [2, 1, 0],
    ];
    const KINDS: usize = if cfg!(katomic_has_interrupt_guard) {
        4
    } else {
        3
    };

    let locks = [
        KBox::pin_init(new_raw_spinlock_irq!(()), GFP_KERNEL)?,
        KBox::pin_init(new_raw_spinlock_irq!(()), GFP_KERNEL)?,
        KBox::pin_init(new_raw_spinlock_irq!(()), GFP_KERNEL)?,
    ];
    let context = || {
        (
            irqs_are_off(),
            test_preempt_depth(),
            test_context(),
            test_softirq_depth(),
        )
    };
    let all = || {
        let (mut faults, before) = (0, context());
        for (mix, order) in (0..KINDS.pow(3)).flat_map(|mix| ORDERS.map(|order| (mix, order))) {
            let kinds = [mix % KINDS, mix / KINDS % KINDS, mix / KINDS / KINDS];
            let mut held: [_; 3] = from_fn(|index| {
                Some((
                    (kinds[index] == 0).then(guard::disable_softirqs),
                    (kinds[index] == 1).then(guard::disable_irqs),
                    (kinds[index] == 2).then(|| locks[index].lock()),
                    #[cfg(katomic_has_interrupt_guard)]
                    (kinds[index] == 3).then(kernel::interrupt::local_interrupt_disable),
                ))
            });
            for index in order {
                held[index] = None;
                let left = held
                    .iter()
                    .zip(kinds)
                    .any(|(guard, kind)| guard.is_some() && kind != 0);
                faults += usize::from(test_irqs_disabled() != (left || before.0));
            }
            faults += usize::from(context() != before);
        }
        faults
    };
    let mut faults = all();
    with_irqs_off(&mut || faults += all());
    for cpu in smp::online_cpus().take(2) {
        faults += smp::on_cpu(cpu, |_| all())?;
    }
    Ok(faults)
}

pub(crate) fn run() {
    faultless(
        "guards of every kind end in any order, in any context",
        any_order(),
    );
    faultless(
        "a this_cpu operation leaves the context as it was",
        Ok(contexts_changed()),
    );
    faultless("100 guards of each kind nest", Ok(most_guards()));
    holders_of_softirqs();
    if softirqs().is_err() {
        check("softirq guards out of order", false);
    }
}
