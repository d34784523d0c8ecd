// SPDX-License-Identifier: GPL-2.0

//! A 64-bit load, store or cell never tears, although a 32-bit machine keeps it in two registers.
//!
//! Every value that is written has equal halves, so a reader that finds unequal ones saw a tear.

use crate::{
    report::{control, faultless, skip},
    support::*,
};
use katomic::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    guard,
    local::LocalU64,
    percpu::DynPerCpu,
    stress::Interrupts,
};
use kernel::{prelude::*, sync::Arc};

const ONE_IN_EACH_HALF: u64 = 0x1_0000_0001;

fn is_torn(value: u64) -> bool {
    value >> 32 != value & 0xffff_ffff
}

/// A way to store 64 bits, and to count the tears that loading them finds.
trait Wide: Sized + Send + Sync + 'static {
    fn new() -> Result<Self>;
    fn write(&self, round: u32);
    fn tears(&self) -> usize;
}

impl Wide for Atomic<u64> {
    fn new() -> Result<Self> {
        Ok(Self::new(0))
    }

    fn write(&self, round: u32) {
        let value = u64::from(round) * ONE_IN_EACH_HALF;
        match round % 4 {
            0 => self.store(value, Relaxed),
            1 => self.store(value, Release),
            2 => _ = self.xchg(value, Relaxed),
            _ => self.add(ONE_IN_EACH_HALF, Relaxed),
        }
    }

    fn tears(&self) -> usize {
        usize::from(is_torn(self.load(Relaxed))) + usize::from(is_torn(self.load(Acquire)))
    }
}

impl Wide for DynPerCpu<LocalU64> {
    fn new() -> Result<Self> {
        Self::zeroed(GFP_KERNEL)
    }

    fn write(&self, round: u32) {
        let value = u64::from(round) * ONE_IN_EACH_HALF;
        match round % 5 {
            0 => self.this_cpu_write(value),
            1 => self.this_cpu_add(ONE_IN_EACH_HALF),
            2 => self.get_with(&guard::disable_preemption()).set(value),
            3 => self
                .get_with(&guard::disable_preemption())
                .add(ONE_IN_EACH_HALF),
            _ => self.__this_cpu_add(&guard::disable_irqs(), ONE_IN_EACH_HALF),
        }
    }

    fn tears(&self) -> usize {
        let local = self.get_with(&guard::disable_preemption()).read();
        let remote = self.iter().filter(|&(_, value)| is_torn(value)).count();
        remote + usize::from(is_torn(local)) + usize::from(is_torn(self.this_cpu_read()))
    }
}

/// The control, which accesses the halves one after the other.
impl Wide for [Atomic<u32>; 2] {
    fn new() -> Result<Self> {
        Ok([const { Atomic::new(0) }; 2])
    }

    fn write(&self, round: u32) {
        self.iter().for_each(|half| half.store(round, Relaxed));
    }

    fn tears(&self) -> usize {
        (self[0].load(Relaxed) != self[1].load(Relaxed)).into()
    }
}

/// Each of two CPUs writes and reads.
fn against_a_cpu<W: Wide>(rounds: usize) -> Result<usize> {
    let wide = W::new()?;
    parallel(2, |_| {
        (0..rounds as u32)
            .map(|round| (wide.write(round), wide.tears()).1)
            .sum()
    })
}

/// A task writes and reads, and so does each of `count` interrupts on its CPU.
fn against_interrupts<W: Wide>(count: usize) -> Result<usize> {
    let shared = Arc::new((W::new()?, Atomic::new(0), Atomic::new(0)), GFP_KERNEL)?;
    let (theirs, cpu) = (shared.clone(), kernel::cpu::CpuId::current());
    let _hardirqs = Interrupts::hardirq(200, move |here| {
        let (wide, interrupts, tears) = &*theirs;
        if guard::Pinned::cpu(here) == cpu {
            tears.add(wide.tears(), Relaxed);
            wide.write(interrupts.fetch_inc(Relaxed));
        }
    })?;
    katomic::work::work_on_cpu(cpu, |_| {
        let (wide, interrupts, tears) = &*shared;
        while (interrupts.load(Relaxed) as usize) < count {
            let found = (0..100).map(|round| (wide.write(round), wide.tears()).1);
            tears.add(found.sum(), Relaxed);
            kernel::task::might_sleep();
        }
        tears.load(Relaxed)
    })
}

fn check(rival: &str, full: usize, tests: [fn(usize) -> Result<usize>; 3]) {
    let [atomic, cell, halves] = tests;
    pr_info!("KTAP note against {}\n", rival);
    // The real operations take many more instructions than the control's, so give them longer.
    let length = 4 * calibrate(full, halves);
    faultless("a 64-bit atomic does not tear", atomic(length));
    faultless("a 64-bit cell does not tear", cell(length));
    control("two halves do", || halves(length));
}

pub(crate) fn run() {
    type Cell = DynPerCpu<LocalU64>;
    type Halves = [Atomic<u32>; 2];

    let tests = [
        against_interrupts::<Atomic<u64>>,
        against_interrupts::<Cell>,
        against_interrupts::<Halves>,
    ];
    check("an interrupt", 1000, tests);
    if !is_smp() {
        return skip("nothing tears against another CPU", "there is one CPU");
    }
    let tests = [
        against_a_cpu::<Atomic<u64>>,
        against_a_cpu::<Cell>,
        against_a_cpu::<Halves>,
    ];
    check("another CPU", 40_000, tests);
}
