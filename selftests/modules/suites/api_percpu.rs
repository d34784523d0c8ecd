// SPDX-License-Identifier: GPL-2.0

//! Per-CPU variables, the preemption guard and cross-CPU calls.

use super::interrupts::from_every_interrupt;
use crate::{
    report::{control, faultless, skip},
    support::*,
};
use katomic::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    define_per_cpu,
    guard::{self, OnCpu, Pinned, PreemptGuard},
    local::Local,
    per_cpu_struct,
    percpu::{DynPerCpu, Shared},
    smp,
};
use kernel::{
    cpu::CpuId,
    cpumask::CpumaskVar,
    prelude::*,
    sync::{Arc, Completion},
};

per_cpu_struct! {
    #[repr(align(128))]
    struct Mixed {
        flag: Atomic<i8>,
        name: Shared<&'static str>,
        grid: [[Local; 2]; 3],
    }
}

define_per_cpu!(static MIXED: Mixed = Mixed {
    flag: Atomic::new(-3),
    name: Shared("a pointer to relocate"),
    grid: [const { [Local::new(isize::MAX), Local::new(5)] }; 3],
});

fn own_instances() -> Result<usize> {
    let mut faults = 0;
    let number = |cpu: CpuId| cpu.as_u32() as isize;
    let grid = MIXED.field(Mixed::grid);
    let row = grid.at(2).ok_or(ERANGE)?;
    let (big, cell) = (row.at(0).ok_or(ERANGE)?, row.at(1).ok_or(ERANGE)?);
    smp::on_each_cpu(|here| {
        MIXED.get_with(here).grid[2][1].add(number(here.cpu()));
        cell.this_cpu_add(number(here.cpu()));
    })?;
    let cpus = smp::possible_cpus().count();
    let adds = |cpu| 2 * smp::online_cpus().filter(|&online| online == cpu).count() as isize;
    ensure!(
        faults,
        cell.iter().count() == cpus,
        cell.iter()
            .all(|(cpu, v)| v == 5 + adds(cpu) * number(cpu) && cell.read(cpu) == Some(v)),
        big.sum() == isize::MAX.wrapping_mul(cpus as isize),
        grid.at(3).is_none() && row.at(usize::MAX).is_none(),
    );
    for cpu in smp::online_cpus() {
        let address = smp::on_cpu(cpu, |here| core::ptr::from_ref(MIXED.get_with(here)).addr())?;
        ensure!(
            faults,
            address & 127 == 0,
            MIXED.field(Mixed::name).remote(cpu).map(|name| name.0)
                == Some("a pointer to relocate"),
            MIXED
                .field(Mixed::flag)
                .remote(cpu)
                .map(|flag| flag.load(Relaxed))
                == Some(-3),
        );
    }
    Ok(faults)
}

fn dropped_on_every_cpu() -> Result<usize> {
    struct Counted<'a>(&'a Atomic<usize>);
    impl Drop for Counted<'_> {
        fn drop(&mut self) {
            self.0.inc(Relaxed);
        }
    }
    let mut faults = 0;
    let (drops, cpus) = (Atomic::new(0), smp::possible_cpus().count());
    drop(DynPerCpu::new(|_| Ok(Shared(Counted(&drops))), GFP_KERNEL)?);
    ensure!(faults, drops.xchg(0, Relaxed) == cpus);

    let last = smp::possible_cpus().last();
    let init = |cpu| {
        if Some(cpu) == last {
            Err(EIO)
        } else {
            Ok(Shared(Counted(&drops)))
        }
    };
    ensure!(
        faults,
        DynPerCpu::new(init, GFP_KERNEL).err() == Some(EIO),
        drops.load(Relaxed) == cpus - 1
    );
    Ok(faults)
}

fn sizes() -> Result<usize> {
    let mut faults = 0;
    ensure!(
        faults,
        DynPerCpu::<[Local; 1 << 20]>::zeroed(GFP_KERNEL).err() == Some(ENOMEM),
        DynPerCpu::<[Atomic<i8>; 32 << 10]>::zeroed(GFP_KERNEL).is_ok(),
        DynPerCpu::<[Local; 0]>::zeroed(GFP_KERNEL)?.at(0).is_none(),
    );
    Ok(faults)
}

fn guards_nest() -> Result<usize> {
    let step = i32::from(cfg!(CONFIG_PREEMPT_COUNT));
    let (outer, inner) = (guard::disable_preemption(), guard::disable_preemption());
    let both = test_preempt_depth();
    drop(outer);
    let one = test_preempt_depth();
    drop(inner);
    Ok(usize::from(
        (both, one, test_preempt_depth()) != (2 * step, step, 0),
    ))
}

/// Wakes a real-time task on this CPU while preemption is disabled. That task must run when
/// `release` is called, and no sooner. Returns the number of faults, or `None` if the wake-up did
/// not ask for a reschedule.
fn try_yield(release: fn(PreemptGuard)) -> Result<Option<usize>> {
    let was_due = Atomic::new(false);
    let wake = KBox::pin_init(Completion::new(), GFP_KERNEL)?;
    let (ready, ran) = (Atomic::new(false), Atomic::new(false));
    let faults = parallel(2, |thread| {
        if thread == 1 {
            // SAFETY: This is thread 1 of the running `parallel` call, so that thread exists.
            unsafe { test_move(1, 0) };
            test_become_realtime();
            ready.store(true, Release);
            wake.wait_for_completion();
            ran.store(true, Relaxed);
            return 0;
        }
        let late = until(|| ready.load(Acquire)).is_err();
        sleep_ms(20);
        let guard = guard::disable_preemption();
        wake.complete_all();
        let (early, due) = (ran.load(Relaxed), test_need_resched());
        release(guard);
        was_due.store(due, Relaxed);
        usize::from(late || early || !ran.load(Relaxed))
    })?;
    Ok(was_due.load(Relaxed).then_some(faults))
}

/// Repeats `try_yield` until a wake-up asks for a reschedule. The scheduler may prefer the running
/// task for a while, and such an attempt proves nothing.
fn yields_on_release(release: fn(PreemptGuard)) -> Result<usize> {
    let mut tries = (0..100).filter_map(|_| try_yield(release).transpose());
    tries.next().unwrap_or(Err(ETIMEDOUT))
}

fn calls() -> Result<usize> {
    let mut faults = 0;
    let calls = DynPerCpu::<Local>::zeroed(GFP_KERNEL)?;
    let mut mask = CpumaskVar::new_zero(GFP_KERNEL)?;
    smp::on_each_cpu_mask(&mask, |here| calls.get_with(here).add(100))?;
    smp::online_cpus().step_by(2).for_each(|cpu| mask.set(cpu));
    smp::on_each_cpu_mask(&mask, |here| calls.get_with(here).inc())?;
    {
        let _guard = guard::disable_preemption();
        smp::on_each_cpu(|here| calls.get_with(here).add(10))?;
    }
    for (cpu, count) in calls.iter() {
        let result = smp::on_cpu(cpu, |here| here.cpu());
        if smp::is_online(cpu) {
            ensure!(
                faults,
                count == 10 + isize::from(mask.test(cpu)),
                result == Ok(cpu)
            );
        } else {
            ensure!(faults, count == 0, result == Err(ENXIO));
        }
    }
    Ok(faults)
}

fn all_calls_refused() -> bool {
    let ran = Atomic::new(false);
    let run = |_: &OnCpu| ran.store(true, Relaxed);
    [smp::on_each_cpu(run), smp::on_cpu(CpuId::current(), run)] == [Err(edeadlk()); 2]
        && !ran.load(Relaxed)
}

fn refusals() -> Result<usize> {
    let mut faults = 0;
    let mut with_irqs_disabled = false;
    with_irqs_off(&mut || with_irqs_disabled = all_calls_refused());
    ensure!(
        faults,
        with_irqs_disabled,
        smp::on_cpu(CpuId::current(), |_| all_calls_refused())?
    );

    // Each context has a word. Bit 0 is set if its cross-CPU calls were refused, and bit 1 if they
    // ever were not.
    let seen = Arc::new(<[Atomic<i32>; 4]>::default(), GFP_KERNEL)?;
    let record = seen.clone();
    let handler = move |_: &OnCpu| {
        record[test_context() as usize].or(if all_calls_refused() { 1 } else { 2 }, Relaxed);
    };
    // SAFETY: The handler is NMI-safe. It does one atomic operation, and its cross-CPU calls only
    // read the context's state before they fail with `EDEADLK`.
    let sources = unsafe { from_every_interrupt(handler) }?;
    let contexts = &seen[1..if cfg!(CONFIG_X86) { 4 } else { 3 }];
    until(|| contexts.iter().all(|seen| seen.load(Relaxed) != 0))?;
    drop(sources);
    ensure!(faults, contexts.iter().all(|seen| seen.load(Relaxed) == 1));
    Ok(faults)
}

/// Tests cross-CPU calls on a machine on which some CPUs have never been online.
pub(crate) fn run_with_offline_cpus() {
    let some_offline = smp::online_cpus().count() < smp::possible_cpus().count();
    faultless(
        "a call on an offline CPU is an error",
        calls().map(|f| f + usize::from(!some_offline)),
    );
    faultless(
        "its work item can be cancelled, but not queued",
        super::per_cpu_work::offline_items(),
    );
    faultless("it has its instance of a slice", remote_slices());
}

fn large_instances() -> Result<usize> {
    #[inline(never)]
    fn by_value() -> Result<DynPerCpu<[Local; 512]>> {
        DynPerCpu::new(|_| Ok([const { Local::new(7) }; 512]), GFP_KERNEL)
    }

    /// Recurses until `DynPerCpu::new` fails with `E2BIG`, which it must do before the stack
    /// overflows.
    #[inline(never)]
    #[allow(unconditional_recursion)]
    fn from_depth() -> Result<usize> {
        let mut frame = [0u8; 512];
        by_value()?;
        let result = from_depth();
        core::hint::black_box(&mut frame);
        result
    }

    let mut faults = 0;
    let numbered = |cpu: CpuId| {
        pin_init::init_array_from_fn(move |i| Local::new(i as isize + cpu.as_u32() as isize))
    };
    let whole = DynPerCpu::<[Local; 4096]>::pin_init(numbered, GFP_KERNEL)?;
    let last = whole.at(4095).ok_or(ERANGE)?;
    ensure!(
        faults,
        last.iter()
            .all(|(cpu, v)| v == 4095 + cpu.as_u32() as isize),
        by_value()?.at(511).ok_or(ERANGE)?.this_cpu_read() == 7,
        from_depth() == Err(E2BIG),
    );
    Ok(faults)
}

/// Each CPU adds to its own slice, whose instances another CPU then finds.
fn remote_slices() -> Result<usize> {
    let mut faults = 0;
    let slices = DynPerCpu::<[Atomic<u32>]>::zeroed_slice(3, GFP_KERNEL)?;
    smp::on_each_cpu(|here| slices.raw_cpu_ptr()[2].add(here.cpu().as_u32() + 1, Relaxed))?;
    for (cpu, slice) in slices.iter_remote() {
        let added = u32::from(smp::is_online(cpu)) * (cpu.as_u32() + 1);
        ensure!(
            faults,
            slice.iter().map(|v| v.load(Relaxed)).eq([0, 0, added]),
            slices
                .remote(cpu)
                .is_some_and(|same| core::ptr::eq(same, slice)),
        );
    }
    let cpus = slices.iter_remote().map(|(cpu, _)| cpu);
    ensure!(faults, cpus.eq(smp::possible_cpus()));
    Ok(faults)
}

pub(crate) fn run() {
    faultless("large instances overrun no stack", large_instances());
    faultless("each CPU has its own instance", own_instances());
    faultless(
        "a slice's instances are reached from any CPU",
        remote_slices(),
    );
    faultless("contents are dropped on every CPU", dropped_on_every_cpu());
    faultless("too large a variable is ENOMEM", sizes());
    faultless("guards nest", guards_nest());
    if test_preempts() {
        faultless("releasing a guard reschedules", yields_on_release(drop));
        control("only lowering the count does not", || {
            yields_on_release(|guard| {
                core::mem::forget(guard);
                // SAFETY: The forgotten guard raised the preemption count by one, and this call
                // lowers it by one.
                unsafe { test_enable_without_resched() };
            })
        });
    } else {
        skip(
            "releasing a guard reschedules",
            "the kernel does not preempt",
        );
    }
    faultless("calls reach the CPUs that they name", calls());
    faultless("calls that could deadlock are refused", refusals());
}
