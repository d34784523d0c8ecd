// SPDX-License-Identifier: GPL-2.0

//! Tests `LocalCell` with every type, and the guards that give access to a CPU's instance.
//! `selftests/twins/` covers the `this_cpu` operations.

use crate::{report::faultless, support::*};
use katomic::{
    define_per_cpu,
    guard::{self, Pinned},
    local::{LocalBool, LocalCell, LocalPtr, LocalU32},
    per_cpu_struct,
    percpu::{CacheAligned, DynPerCpu, Shared},
    smp,
};
use kernel::{
    new_mutex, new_spinlock,
    prelude::*,
    sync::{Arc, Mutex},
};

/// Runs each operation on each pair of edge values, in a cell whose two neighbours must not change.
macro_rules! arithmetic {
    ($faults:ident, $($ty:ty),*) => {$({
        let edges = [0, 1, 2, <$ty>::MAX, <$ty>::MIN, <$ty>::MAX / 2 + 1, !0];
        for (a, b) in edges.into_iter().flat_map(|a| edges.map(|b| (a, b))) {
            let cells = [0x55, a, 0x55].map(LocalCell::<$ty>::new);
            let cell = &cells[1];
            let (sum, difference) = (a.wrapping_add(b), a.wrapping_sub(b));
            let (next, previous) = (a.wrapping_add(1), a.wrapping_sub(1));
            let after = |ok: bool| (ok, cell.xchg(a));
            ensure!(
                $faults,
                after((cell.add(b), true).1) == (true, sum),
                after((cell.sub(b), true).1) == (true, difference),
                after((cell.inc(), true).1) == (true, next),
                after((cell.dec(), true).1) == (true, previous),
                after((cell.add_const::<-257>(), true).1) == (true, a.wrapping_add(-257i32 as $ty)),
                after(cell.add_return(b) == sum) == (true, sum),
                after(cell.sub_return(b) == difference) == (true, difference),
                after(cell.sub_and_test(b)) == (a == b, difference),
                after(cell.inc_and_test()) == (next == 0, next),
                after(cell.dec_and_test()) == (previous == 0, previous),
                after(cell.inc_not_zero()) == (a != 0, if a != 0 { next } else { a }),
                after(cell.add_unless(1, b)) == (a != b, if a != b { next } else { a }),
                after(cell.cmpxchg(b, 7).is_ok()) == (a == b, if a == b { 7 } else { a }),
                cells[0].read() == 0x55 && cells[2].read() == 0x55,
            );
        }
    })*};
}

#[inline(never)]
fn integers() -> Result<usize> {
    let mut faults = 0;
    arithmetic!(faults, u8, i8, u16, i16, u32, i32, u64, i64, usize);
    let byte = LocalCell::new(i8::MAX);
    ensure!(faults, byte.add_negative(1), !byte.add_negative(-1));
    Ok(faults)
}

fn flags_and_pointers() -> Result<usize> {
    define_per_cpu!(static FLAG: LocalBool = LocalBool::new(true));
    define_per_cpu!(static LAST: LocalPtr<u32> = LocalPtr::new(core::ptr::null_mut()));

    let (mut faults, mut target) = (0, 5);
    let irqs = guard::disable_irqs();
    FLAG.this_cpu_and(false);
    let cleared = FLAG.__this_cpu_read(&irqs);
    FLAG.__this_cpu_or(&irqs, true);
    let swapped = LAST.this_cpu_cmpxchg(core::ptr::null_mut(), &raw mut target);
    let (set, found) = (
        FLAG.read(irqs.cpu()),
        LAST.get_with(&irqs).xchg(core::ptr::null_mut()),
    );
    drop(irqs);
    ensure!(
        faults,
        !cleared,
        set == Some(true),
        swapped.is_ok(),
        found == &raw mut target
    );
    Ok(faults)
}

fn guards_in_any_order() -> Result<usize> {
    let mut faults = 0;
    let lock = KBox::pin_init(new_spinlock!(()), GFP_KERNEL)?;
    let cell = DynPerCpu::<LocalU32>::zeroed(GFP_KERNEL)?;
    cell.get_with(&lock.lock()).inc();
    for order in 0..24 {
        let mut held = (
            Some(guard::disable_migration()),
            Some(guard::disable_softirqs()),
            Some(guard::disable_preemption()),
            Some(guard::disable_irqs()),
        );
        let (mut left, mut rest) = ([0, 1, 2, 3], order);
        for count in (1..=4).rev() {
            left.swap(rest % count, count - 1);
            rest /= count;
            match left[count - 1] {
                0 => held.0 = None,
                1 => held.1 = None,
                2 => held.2 = None,
                _ => held.3 = None,
            }
            let irqs_off = smp::on_each_cpu(|_| ()) == Err(edeadlk());
            ensure!(faults, irqs_off == held.3.is_some());
        }
        ensure!(faults, smp::cpus_read_lock().is_ok());
    }
    smp::on_each_cpu(|_| {
        cell.get_with(&guard::disable_softirqs()).inc();
        cell.get_with(&guard::disable_migration()).inc();
    })?;
    ensure!(
        faults,
        cell.sum() as usize == 1 + 2 * smp::online_cpus().count()
    );
    Ok(faults)
}

fn pinned_contents() -> Result<usize> {
    per_cpu_struct! {
        #[pin_data]
        struct Device {
            #[pin]
            queue: Mutex<u32>,
            hot: CacheAligned<LocalU32>,
            token: Shared<Arc<()>>,
        }
    }

    let mut faults = 0;
    let token = Arc::new((), GFP_KERNEL)?;
    let build = |fail_at: Option<u32>| {
        let device = |cpu: kernel::cpu::CpuId| {
            let token = token.clone();
            try_pin_init!(Device {
                queue <- new_mutex!(cpu.as_u32()),
                token: Shared(token),
                hot: (fail_at != Some(cpu.as_u32())).then(CacheAligned::default).ok_or(EIO)?,
            })
        };
        DynPerCpu::pin_init(device, GFP_KERNEL)
    };
    let last = smp::possible_cpus().last().ok_or(ENXIO)?;
    ensure!(faults, build(Some(last.as_u32())).err() == Some(EIO));

    let mut devices = build(None)?;
    // SAFETY: `as_ptr` returns the per-CPU address of `devices`, which has a valid `Device` for
    // each possible CPU. The view's only use comes before `devices` is borrowed mutably or dropped.
    let view = unsafe { katomic::percpu::PerCpuRef::from_raw(devices.as_ptr()) };
    ensure!(faults, view.field(Device::hot).sum() == 0);
    for (cpu, device) in devices.iter_mut() {
        *device.project().hot.get_mut() = cpu.as_u32() + 1;
    }
    let (queues, hot) = (devices.field(Device::queue), devices.field(Device::hot));
    ensure!(
        faults,
        queues
            .iter_remote()
            .all(|(cpu, queue)| *queue.lock() == cpu.as_u32()),
        hot.iter().all(|(cpu, value)| value == cpu.as_u32() + 1),
        core::ptr::from_ref(hot.get_with(&guard::disable_preemption())).addr() % 64 == 0,
        devices.get_mut(last).is_some(),
    );
    drop(devices);
    ensure!(faults, Arc::into_unique_or_drop(token).is_some());
    Ok(faults)
}

/// Checks that `per_cpu_struct!` accepts fields with `#[cfg]`, also beside other attributes.
fn conditional_fields() -> Result<usize> {
    per_cpu_struct! {
        struct Stats {
            /// This field has a doc comment and is configured out. Its type does not exist.
            #[cfg(not(CONFIG_RUST))]
            absent: NoSuchType,
            #[allow(missing_docs)]
            #[cfg(CONFIG_RUST)]
            width: LocalU32,
            #[cfg(CONFIG_RUST)]
            #[cfg(not(CONFIG_RUST))]
            width: LocalU8,
        }
    }
    macro_rules! deprecated {
        () => {
            "Documentation from a macro that has the name of an attribute."
        };
    }
    per_cpu_struct! {
        #[allow(dead_code)]
        struct Other {
            #[doc = deprecated!()]
            count: LocalU32,
        }
    }
    define_per_cpu!(static STATS: Stats = Stats { width: LocalU32::new(0) });

    STATS.field(Stats::width).this_cpu_add(300);
    Ok(usize::from(STATS.field(Stats::width).sum() != 300))
}

pub(crate) fn run() {
    faultless("a struct may have conditional fields", conditional_fields());
    faultless("each integer cell wraps at its own width", integers());
    faultless("cells hold flags and pointers", flags_and_pointers());
    faultless(
        "guards drop in any order and context",
        guards_in_any_order(),
    );
    faultless(
        "instances are built and dropped in place",
        pinned_contents(),
    );
}
