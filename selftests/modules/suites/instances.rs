// SPDX-License-Identifier: GPL-2.0

//! Tests the types that drivers keep in per-CPU variables, and the ways to create and access them.

#![forbid(unsafe_code)]

use crate::{
    report::{control, faultless},
    support::{edeadlk, ensure, until},
};
use core::convert::Infallible;
use katomic::{
    atomic::{Atomic, Full, Relaxed},
    define_per_cpu,
    guard::{self, OnCpu},
    local::{LocalBool, LocalU16, LocalU64},
    per_cpu_struct,
    percpu::{self, CacheAligned, CopyCell, DynPerCpu, LocalLock, OnceValue, Shared},
    smp,
    stress::Interrupts,
};
use kernel::{cpu::CpuId, new_mutex, prelude::*, sync::Arc};

per_cpu_struct! {
    struct Plain {
        hits: LocalU16,
        #[cfg(any())]
        absent: Shared<&'static str>,
        limit: Shared<u16>,
        first: LocalLock<u16>,
        second: LocalLock<u16>,
    }
}

per_cpu_struct! {
    #[derive(Zeroable)]
    struct Derived { peak: Atomic<u32> }
}

per_cpu_struct! {
    struct Nested { plain: CacheAligned<[Plain; 2]>, derived: Derived, ready: LocalBool }
}

define_per_cpu!(static ZERO: Plain);
define_per_cpu!(static PARTLY: Nested = Nested { ready: LocalBool::new(true), ..percpu::zeroed() });

fn zeros() -> Result<usize> {
    let mut faults = 0;
    let (plain, nested) = (
        DynPerCpu::<Plain>::zeroed(GFP_KERNEL)?,
        DynPerCpu::<Nested>::zeroed(GFP_KERNEL)?,
    );
    for plain in [&*plain, &ZERO] {
        // Lockdep must give the two locks different classes, although both start as all zeros.
        let first = plain.field(Plain::first).lock()?;
        let second = plain.field(Plain::second).lock()?;
        ensure!(
            faults,
            (*first, *second, plain.field(Plain::hits).sum()) == (0, 0, 0),
            plain.field(Plain::first).try_lock().err() == Some(EBUSY),
            plain.field(Plain::limit).raw_cpu_ptr().0 == 0,
        );
    }
    // `peak` and `ready` must be able to outlive the temporaries that `field` returns.
    let peak = PARTLY
        .field(Nested::derived)
        .field(Derived::peak)
        .remote(CpuId::current());
    let ready = PARTLY.field(Nested::ready).iter();
    ensure!(
        faults,
        peak.is_some_and(|peak| peak.load(Relaxed) == 0),
        ready.filter(|&(_, ready)| ready).count() == smp::possible_cpus().count(),
        !nested.field(Nested::ready).this_cpu_read(),
        DynPerCpu::<Derived>::zeroed(GFP_KERNEL).is_ok(),
        DynPerCpu::<Shared<u16>>::zeroed(GFP_KERNEL).is_ok(),
    );
    Ok(faults)
}

fn slices() -> Result<usize> {
    let mut faults = 0;
    let cells = DynPerCpu::<[LocalU64]>::zeroed_slice(5, GFP_KERNEL)?;
    smp::on_each_cpu(|here| cells.get_with(here)[4].add(3))?;
    cells.this_cpu_add_at(0, 7)?;
    let sums = || (0..6).map(|index| cells.at(index).map(|cell| cell.sum()));
    let last = 3 * smp::online_cpus().count() as u64;
    ensure!(
        faults,
        sums().eq([Some(7), Some(0), Some(0), Some(0), Some(last), None]),
        cells.this_cpu_inc_at(5).is_err(),
        cells.reset().is_ok() && sums().flatten().all(|sum| sum == 0),
        DynPerCpu::<[LocalU64]>::zeroed_slice(0, GFP_KERNEL)?
            .at(0)
            .is_none(),
    );
    let largest_instance = kernel::page::PAGE_SIZE.max(32 << 10);
    for len in [largest_instance / 8 + 1, usize::MAX / 8, usize::MAX] {
        ensure!(
            faults,
            DynPerCpu::<[LocalU64]>::zeroed_slice(len, GFP_KERNEL).err() == Some(ENOMEM)
        );
    }

    // Dropping the variable must drop every element on every CPU.
    let witness = Arc::new((), GFP_KERNEL)?;
    let slots = DynPerCpu::<[OnceValue<Arc<()>>]>::zeroed_slice(3, GFP_KERNEL)?;
    for slot in smp::possible_cpus()
        .filter_map(|cpu| slots.remote(cpu))
        .flatten()
    {
        ensure!(
            faults,
            slot.as_ref().is_none(),
            slot.populate(witness.clone()) && !slot.populate(witness.clone()),
            slot.as_ref().is_some(),
        );
    }
    drop(slots);
    ensure!(faults, Arc::into_unique_or_drop(witness).is_some());
    Ok(faults)
}

/// Checks that `set_all`, `reset` and `with_cpu` reach every possible CPU, offline ones included.
pub(crate) fn every_cpu() -> Result<usize> {
    let mut faults = 0;
    let cell = DynPerCpu::<LocalU16>::zeroed(GFP_KERNEL)?;
    cell.set_all(9)?;
    let atomic = (guard::disable_preemption(), cell.reset()).1;
    ensure!(
        faults,
        atomic == Err(edeadlk()),
        cell.iter().all(|(_, value)| value == 9)
    );
    cell.reset()?;
    ensure!(faults, cell.sum() == 0);

    let locks = DynPerCpu::new(|cpu| Ok(LocalLock::new(cpu.as_u32())), GFP_KERNEL)?;
    for cpu in smp::possible_cpus() {
        let (own, nested) = locks.with_cpu(cpu, |number| {
            (core::mem::replace(number, 77), locks.with_cpu(cpu, |_| ()))
        })?;
        ensure!(
            faults,
            own == cpu.as_u32(),
            nested.is_err(),
            locks.with_cpu(cpu, |n| *n) == Ok(77)
        );
    }
    Ok(faults)
}

fn in_a_cross_cpu_call() -> Result<usize> {
    let cell = DynPerCpu::<LocalU64>::zeroed(GFP_KERNEL)?;
    let wrong = Atomic::new(0usize);
    smp::on_each_cpu(|here| {
        cell.__this_cpu_inc(here);
        let seen = (
            cell.__this_cpu_add_return(here, 4),
            cell.__this_cpu_cmpxchg(here, 1, 2),
            cell.__this_cpu_xchg(here, 8),
            cell.__this_cpu_read(here),
        );
        wrong.add((seen != (5, Err(5), 5, 8)).into(), Relaxed);
    })?;
    Ok(wrong.load(Relaxed))
}

fn contents_that_allocate() -> Result<usize> {
    let buffer = |len| move |_| Ok(new_mutex!(KVec::<u8>::with_capacity(len, GFP_KERNEL)?));
    let buffers = DynPerCpu::try_pin_init(buffer(64), GFP_KERNEL)?;
    let refused = DynPerCpu::try_pin_init(buffer(usize::MAX), GFP_KERNEL).err();
    let small = buffers
        .iter_remote()
        .filter(|(_, buffer)| buffer.lock().capacity() < 64);
    Ok(small.count() + usize::from(refused != Some(ENOMEM)))
}

const THREAD_SIZE: usize = size_of::<kernel::bindings::thread_union>();

/// An initial value is copied on the stack several times. If there is no room for that,
/// `try_pin_init` must fail with `E2BIG` instead of overflowing the stack.
fn large_value() -> usize {
    const BYTES: usize = THREAD_SIZE * 3 / 10;

    #[inline(never)]
    fn make(cpu: CpuId) -> Result<Shared<[u8; BYTES]>> {
        Ok(Shared(core::hint::black_box([cpu.as_u32() as u8; BYTES])))
    }

    let made = DynPerCpu::<Shared<[u8; BYTES]>>::try_pin_init::<_, Infallible>(make, GFP_KERNEL);
    usize::from(made.is_err_and(|error| error != E2BIG))
}

#[inline(never)]
fn large_result() -> Result<usize> {
    let pages = DynPerCpu::<LocalLock<[u8; THREAD_SIZE * 3 / 16]>>::zeroed(GFP_KERNEL)?;
    let copy = pages.with_cpu(CpuId::current(), |page| *page)?;
    Ok(core::hint::black_box(&copy)
        .iter()
        .filter(|&&byte| byte != 0)
        .count())
}

fn extremes() -> usize {
    let (signed, unsigned) = (Atomic::new(-1i32), Atomic::new(1u64));
    let signed = [
        signed.fetch_max(1, Full),
        signed.fetch_max(0, Relaxed),
        signed.fetch_min(-5, Relaxed),
        signed.load(Relaxed),
    ];
    let unsigned = [
        unsigned.fetch_max(u64::MAX, Relaxed),
        unsigned.fetch_min(2, Full),
        unsigned.load(Relaxed),
    ];
    usize::from(signed != [-1, 1, 1, -5] || unsigned != [1, u64::MAX, 2])
}

pub(crate) fn run() {
    faultless("try_pin_init does not overrun the stack", Ok(large_value()));
    faultless("nor does a result of with_cpu", large_result());
    faultless("structs, locks and shared values start as zeros", zeros());
    faultless("an array has a length that is chosen at run time", slices());
    faultless(
        "a cell is set and a lock is reached on every CPU",
        every_cpu(),
    );
    faultless(
        "a cross-CPU call may use the __this_cpu operations",
        in_a_cross_cpu_call(),
    );
    faultless(
        "the contents of a per-CPU lock can allocate",
        contents_that_allocate(),
    );
    faultless(
        "fetch_max and fetch_min compare as their type does",
        Ok(extremes()),
    );
}

type Pair = [u64; 2];

/// A hardirq writes pairs of equal numbers while a task reads them. Counts the reads in which the
/// two numbers differed.
fn torn_reads(read: fn(&OnCpu) -> Pair, write: fn(&OnCpu, Pair)) -> Result<usize> {
    static WRITES: Atomic<u64> = Atomic::new(0);
    let last = WRITES.load(Relaxed) + if cfg!(CONFIG_KASAN) { 50 } else { 400 };
    let period_us = super::interrupts::PERIOD_US;
    let _source = Interrupts::hardirq(period_us, move |here| {
        write(here, [WRITES.inc_return(Relaxed); 2])
    })?;
    let mut torn = 0;
    until(|| {
        let here = guard::disable_preemption();
        torn += (0..1000)
            .map(|_| read(&here))
            .filter(|[a, b]| a != b)
            .count();
        WRITES.load(Relaxed) >= last
    })?;
    Ok(torn)
}

pub(crate) fn run_under_interrupts() {
    define_per_cpu!(static WHOLE: CopyCell<Pair>);
    define_per_cpu!(static HALVES: [LocalU64; 2]);
    let whole = torn_reads(
        |here| WHOLE.__this_cpu_read(here),
        |_, pair| WHOLE.__this_cpu_write(&guard::disable_irqs(), pair),
    );
    faultless("no read of a CopyCell is torn", whole);
    control("one of two cells is", || {
        torn_reads(
            |here| HALVES.get_with(here).each_ref().map(LocalU64::read),
            |here, pair| {
                HALVES
                    .get_with(here)
                    .iter()
                    .zip(pair)
                    .for_each(|(cell, value)| cell.set(value))
            },
        )
    });
}
