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
    new_raw_spinlock_irq, smp,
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
    // interrupts to be disabled, and both callers call it inside `with_irqs_off`.
    unsafe { bindings::_local_bh_enable() };
}

fn softirqs() -> Result {
    let lock = KBox::pin_init(new_raw_spinlock_irq!(()), GFP_KERNEL)?;
    faultless(
        "a softirq runs when an interrupt guard is dropped after a softirq guard",
        left_pending(|raise| {
            let softirqs = guard::disable_softirqs();
            raise();
            drop((softirqs, guard::disable_irqs()));
        }),
    );
    faultless(
        "or a raw spinlock's guard is",
        left_pending(|raise| {
            let softirqs = guard::disable_softirqs();
            raise();
            drop((softirqs, lock.lock()));
        }),
    );
    control("not if C enables interrupts", || {
        left_pending(|raise| {
            let mut softirqs = Some(guard::disable_softirqs());
            raise();
            with_irqs_off(&mut || _ = softirqs.take().map(enable_without_running));
        })
    });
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
    let all = || {
        let (mut faults, before) = (0, (irqs_are_off(), test_preempt_depth(), test_context()));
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
            faults += usize::from((irqs_are_off(), test_preempt_depth(), test_context()) != before);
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
    if cfg!(CONFIG_PREEMPT_RT) {
        skip(
            "softirq guards out of order",
            "there they only disable migration",
        );
    } else if softirqs().is_err() {
        check("softirq guards out of order", false);
    }
}
