// SPDX-License-Identifier: GPL-2.0

//! Every context of a CPU increments the same counter, and tasks migrate as they do.

use crate::{
    report::{control, faultless, skip},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    guard::{self, OnCpu},
    local::Local,
    percpu::{DynPerCpu, PerCpu},
    stress::Interrupts,
};
use kernel::{cpu::CpuId, prelude::*, sync::Arc};

/// With KASAN and lockdep an interrupt takes so long that there must be fewer.
pub(crate) const SLOWDOWN: usize = if cfg!(CONFIG_KASAN) { 8 } else { 1 };

pub(crate) const PERIOD_US: u32 = 3000 * SLOWDOWN as u32;

/// How often each kind of interrupt comes in a soak.
const SOAK: usize = 500 / SLOWDOWN;

/// Calls `handler` from softirq, hardirq and, where there is one, NMI context.
///
/// # Safety
///
/// `handler` must be NMI-safe.
pub(crate) unsafe fn from_every_interrupt(
    handler: impl Fn(&OnCpu) + Clone + Send + Sync + 'static,
) -> Result<impl Sized> {
    let softirq = Interrupts::softirq(PERIOD_US, handler.clone())?;
    let hardirq = Interrupts::hardirq(PERIOD_US, handler.clone())?;
    // SAFETY: The requirement is the same.
    let nmi = unsafe { Interrupts::nmi(PERIOD_US, handler) };
    Ok((
        softirq,
        hardirq,
        if cfg!(CONFIG_X86) { Some(nmi?) } else { None },
    ))
}

struct Tally {
    counter: DynPerCpu<Local>,
    /// The increments made in each context.
    made: [Atomic<usize>; 4],
    migrations: Atomic<usize>,
}

impl Tally {
    /// Returns how many more interrupts and migrations the test waits for.
    fn missing(&self, length: usize, migrate: bool) -> usize {
        let kinds = if cfg!(CONFIG_X86) { 3 } else { 2 };
        let interrupts: usize = self.made[1..=kinds]
            .iter()
            .map(|made| length.saturating_sub(made.load(Relaxed)))
            .sum();
        let migrations = if migrate { length / 5 } else { 0 };
        interrupts + migrations.saturating_sub(self.migrations.load(Relaxed))
    }
}

/// Returns how many increments were lost while each kind of interrupt came `length` times.
fn increments(length: usize, inc: fn(&PerCpu<Local>), migrate: bool) -> Result<usize> {
    let tally = Tally {
        counter: DynPerCpu::zeroed(GFP_KERNEL)?,
        made: Default::default(),
        migrations: Atomic::new(0),
    };
    let tally = Arc::new(tally, GFP_KERNEL)?;
    let shared = tally.clone();
    let handler = move |_: &OnCpu| {
        inc(&shared.counter);
        shared.made[test_context() as usize].inc(Relaxed);
    };
    // SAFETY: It uses only per-CPU and atomic operations.
    let sources = unsafe { from_every_interrupt(handler) }?;

    let timeouts = parallel(if migrate { 3 } else { 2 }, |thread| {
        let mut turn = 0;
        let result = until_none(|| {
            if thread == 2 {
                turn += 1;
                // SAFETY: The team has threads 0 and 1.
                unsafe { test_move(turn & 1, turn / 2) };
            } else {
                let cpu = CpuId::current();
                (0..5000).for_each(|_| inc(&tally.counter));
                tally.made[0].add(5000, Relaxed);
                tally
                    .migrations
                    .add(usize::from(cpu != CpuId::current()), Relaxed);
            }
            tally.missing(length, migrate)
        });
        usize::from(result.is_err())
    })?;
    drop(sources);
    if timeouts != 0 {
        return Err(ETIMEDOUT);
    }
    let made: usize = tally.made.iter().map(|made| made.load(Relaxed)).sum();
    Ok(made.abs_diff(tally.counter.sum() as usize))
}

macro_rules! local {
    ($length:ident, |$l:ident| $op:expr) => {
        increments(
            $length,
            |counter| {
                let guard = guard::disable_preemption();
                let $l = counter.get_with(&guard);
                _ = $op;
            },
            false,
        )
    };
}

fn read_and_set(length: usize) -> Result<usize> {
    local!(length, |l| l.set(l.read() + 1))
}

fn local_tests(length: usize) {
    faultless("local_inc", local!(length, |l| l.inc()));
    faultless("local_sub", local!(length, |l| l.sub(-1)));
    faultless("local_add_return", local!(length, |l| l.add_return(1)));
    faultless("local_inc_and_test", local!(length, |l| l.inc_and_test()));
    faultless("local_add_unless", local!(length, |l| l.add_unless(1, -1)));
    faultless("local_xchg", local!(length, |l| l.add(l.xchg(0) + 1)));
    faultless(
        "local_cmpxchg",
        local!(length, |l| {
            let mut old = l.read();
            while let Err(found) = l.cmpxchg(old, old + 1) {
                old = found;
            }
        }),
    );
    control("local_read and local_set lose updates", || {
        read_and_set(length)
    });
}

fn this_cpu_tests(length: usize) {
    let migrate = is_smp();
    if !migrate {
        skip("tasks migrate", "there is one CPU");
    }
    let test = |inc| increments(length, inc, migrate);
    faultless("this_cpu_inc", test(|c| c.this_cpu_inc()));
    faultless("this_cpu_sub", test(|c| c.this_cpu_sub(-1)));
    faultless("this_cpu_inc_return", test(|c| _ = c.this_cpu_inc_return()));
    faultless(
        "this_cpu_xchg",
        test(|c| c.this_cpu_add(c.this_cpu_xchg(0) + 1)),
    );
    faultless(
        "this_cpu_cmpxchg",
        test(|c| {
            let mut old = c.this_cpu_read();
            while let Err(found) = c.this_cpu_cmpxchg(old, old + 1) {
                old = found;
            }
        }),
    );
    faultless(
        "a guarded local_inc",
        test(|c| c.get_with(&guard::disable_preemption()).inc()),
    );
    faultless(
        "a local_inc with softirqs disabled",
        test(|c| c.get_with(&guard::disable_softirqs()).inc()),
    );
    faultless(
        "a local_inc with migration disabled",
        test(|c| c.get_with(&guard::disable_migration()).inc()),
    );
    control("this_cpu_read and this_cpu_write lose updates", || {
        test(|c| c.this_cpu_write(c.this_cpu_read() + 1))
    });
}

/// A second source of NMIs, for `trace_buffer.sh`.
pub(crate) fn send_nmis() -> Result {
    static SEEN: Atomic<usize> = Atomic::new(0);
    // SAFETY: The handler uses one atomic operation.
    let _source = unsafe { Interrupts::nmi(PERIOD_US / 3, |_| SEEN.inc(Relaxed)) }?;
    until(|| SEEN.load(Relaxed) >= 8000 / SLOWDOWN)
}

pub(crate) fn run() {
    if !cfg!(CONFIG_X86) {
        skip("NMIs take part", "only x86-64 can send one");
    }
    // Each update that this control loses is one interrupt in the right place. The other control
    // can lose thousands at once, so it says little about the length.
    let length = calibrate(SOAK, read_and_set);
    local_tests(length);
    this_cpu_tests(length);
}
