// SPDX-License-Identifier: GPL-2.0

//! The older spellings that the reference hides, used as a released program uses them.
//!
//! They must keep building without a warning, so do not update this file to the current names.

#![forbid(unsafe_code)]

use crate::{
    report::faultless,
    support::{ensure, test_preempt_depth, until},
};
use core::any::TypeId;
use katomic::{
    atomic::{Atomic, Relaxed},
    bitops::{Bit, BitWord},
    define_per_cpu,
    local::{Integer, Local, LocalCell, Signed},
    percpu::DynPerCpu,
    preempt::{self, OnCpu, PreemptGuard},
    smp,
    stress::Threads,
    wait::{wait_var_event_with, Sleep},
};
use kernel::{prelude::*, sync::Arc, time::Delta};

fn get() -> Result<usize> {
    define_per_cpu!(static HITS: Local = Local::new(0));

    let mut faults = 0;
    let array = DynPerCpu::<[Local; 2]>::zeroed(GFP_KERNEL)?;
    let slice = DynPerCpu::<[Local]>::zeroed_slice(2, GFP_KERNEL)?;
    let part = array.at(1).ok_or(ERANGE)?;
    // Adds one through the `get` of `PerCpu<T>`, of `PerCpuRef` and of `PerCpu<[T]>`.
    macro_rules! count {
        ($here:expr) => {{
            HITS.get($here).inc();
            part.get($here).inc();
            slice.get($here)[1].inc();
        }};
    }
    smp::on_each_cpu(|here: &OnCpu| count!(here))?;

    // `get` also accepts anything that dereferences to an `OnCpu`.
    count!(&preempt::disable());
    count!(&katomic::guard::disable_irqs());
    let memory = KBox::<PreemptGuard>::new_uninit(GFP_KERNEL)?;
    let boxed: KBox<PreemptGuard> = KBox::write(memory, preempt::disable());
    count!(&boxed);
    // On PREEMPT_RT the box must not be freed while preemption is disabled.
    drop(KBox::drop_contents(boxed));

    let expected = smp::online_cpus().count() as isize + 3;
    ensure!(
        faults,
        HITS.sum() == expected,
        part.sum() == expected,
        slice.at(1).map(|cell| cell.sum()) == Some(expected),
    );
    Ok(faults)
}

fn preemption() -> Result<usize> {
    let mut faults = 0;
    let before = test_preempt_depth();
    let guard: PreemptGuard = preempt::disable();
    let (depth, id) = (test_preempt_depth() - before, guard.id());
    let current = kernel::cpu::CpuId::current();
    drop(guard);
    ensure!(
        faults,
        depth == i32::from(cfg!(CONFIG_PREEMPT_COUNT)),
        test_preempt_depth() == before,
        id == current,
        smp::online_cpus().all(|cpu| smp::on_cpu(cpu, OnCpu::id) == Ok(cpu)),
    );
    Ok(faults)
}

fn paths() -> Result<usize> {
    fn same<A: 'static, B: 'static>() -> bool {
        TypeId::of::<A>() == TypeId::of::<B>()
    }

    let mut faults = 0;
    ensure!(
        faults,
        same::<OnCpu, katomic::guard::OnCpu>(),
        same::<PreemptGuard, katomic::guard::PreemptGuard>(),
        same::<Threads, katomic::kthread::Threads>(),
    );
    let ran = Arc::new(Atomic::new(false), GFP_KERNEL)?;
    let flag = ran.clone();
    let _threads = Threads::periodic(c"older_names", 20_000, move || flag.store(true, Relaxed))?;
    until(|| ran.load(Relaxed))?;
    Ok(faults)
}

fn bounds() -> Result<usize> {
    fn next<T: Integer>(cell: &LocalCell<T>) -> T {
        cell.inc_return()
    }

    fn overdraws<T: Signed>(cell: &LocalCell<T>, amount: T) -> bool {
        cell.add_negative(amount)
    }

    let mut faults = 0;
    let balance = LocalCell::new(1i32);
    ensure!(
        faults,
        next(&LocalCell::new(u8::MAX)) == 0,
        next(&balance) == 2,
        !overdraws(&balance, -2),
        overdraws(&balance, -1),
    );
    Ok(faults)
}

fn waits() -> Result<usize> {
    const BUSY: Bit<5> = Bit;

    let mut faults = 0;
    let flags = BitWord::new();
    let brief = Sleep::KILLABLE.timeout(Delta::from_millis(5));
    ensure!(
        faults,
        flags.wait_on_bit_with(BUSY, brief) == Ok(()),
        !flags.test_bit(BUSY),
        flags.wait_on_bit_lock_with(BUSY, brief) == Ok(()),
        flags.test_bit(BUSY),
        flags.wait_on_bit_with(BUSY, brief) == Err(ETIMEDOUT),
        flags.wait_on_bit_lock_with(BUSY, brief) == Err(ETIMEDOUT),
        wait_var_event_with(&flags, brief, || true) == Ok(()),
        wait_var_event_with(&flags, brief, || false) == Err(ETIMEDOUT),
    );
    Ok(faults)
}

pub(crate) fn run() {
    faultless("older names: get, with deref coercion", get());
    faultless("older names: preempt::disable and OnCpu::id", preemption());
    faultless("older names: old and new paths are one type", paths());
    faultless("older names: Integer and Signed as bounds", bounds());
    faultless("older names: the waits that end in _with", waits());
}
