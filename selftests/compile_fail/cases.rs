// SPDX-License-Identifier: GPL-2.0

//! Misuse that must not compile. `selftests/host/compile_fail.sh` turns on one case at a time, and
//! expects an error that matches the comment above it.

#![allow(unused)]

use core::cell::Cell;
use katomic::{
    atomic::{Acquire, Atomic, Full, Relaxed, Release},
    bitops::{Bit, BitWord},
    define_per_cpu, guard,
    local::Local,
    percpu::{DynPerCpu, Shared},
    smp,
};
use kernel::{cpu::CpuId, prelude::*};

static COUNT: Atomic<i32> = Atomic::new(0);
define_per_cpu!(static HITS: Local = Local::new(0));

/// What the cases get wrong, done right.
#[no_mangle]
extern "C" fn correct() {
    COUNT.store(COUNT.load(Acquire), Release);
    <katomic::bitmap!(70)>::new().set_bit(Bit::<69>);
    HITS.get_with(&guard::disable_preemption()).inc();
    let _ = smp::on_each_cpu(|here| HITS.get_with(here).inc());
    HITS.get(&guard::disable_preemption()).inc();
    let _ = smp::on_each_cpu(|here| HITS.get(here).inc());
}

// error: E0277.*Release: .*AcquireOrRelaxed
#[cfg(release_load)]
#[no_mangle]
extern "C" fn case() {
    COUNT.load(Release);
}

// error: E0277.*Acquire: .*ReleaseOrRelaxed
#[cfg(acquire_store)]
#[no_mangle]
extern "C" fn case() {
    COUNT.store(1, Acquire);
}

// error: E0308.*expected `Relaxed`, found `Full`
#[cfg(ordered_add)]
#[no_mangle]
extern "C" fn case() {
    COUNT.add(1, Full);
}

// error: E0308.*expected `Full`, found `Relaxed`
#[cfg(relaxed_dec_and_test)]
#[no_mangle]
extern "C" fn case() {
    COUNT.dec_and_test(Relaxed);
}

// error: E0605.*non-primitive cast
#[cfg(cast_to_integer)]
#[no_mangle]
extern "C" fn case() {
    let _ = Atomic::new(1i32) as i32;
}

// error: E0599.*`inc`
#[cfg(arithmetic_on_bool)]
#[no_mangle]
extern "C" fn case() {
    Atomic::new(true).inc(Relaxed);
}

// error: E0080.*the bit number is out of range
#[cfg(constant_bit_out_of_range)]
#[no_mangle]
extern "C" fn case() {
    <katomic::bitmap!(70)>::new().set_bit(Bit::<70>);
}

// error: E0080.*WORDS does not match BITS
#[cfg(too_few_words)]
#[no_mangle]
extern "C" fn case() {
    let _ = katomic::bitops::Bitmap::<200, 1>::new().set_bit(199);
}

// error: E0596.*cannot borrow
#[cfg(plain_bit_while_shared)]
#[no_mangle]
extern "C" fn case() {
    let word = BitWord::new();
    let shared = &word;
    shared.__set_bit(Bit::<0>);
}

// error: E0596.*cannot borrow
#[cfg(whole_bitmap_while_shared)]
#[no_mangle]
extern "C" fn case(shared: &BitWord) {
    shared.zero();
}

// error: E0502.*cannot borrow
#[cfg(plain_words_while_viewed)]
#[no_mangle]
extern "C" fn case() {
    let mut word = BitWord::new();
    let view = word.prefix(8).unwrap();
    word.as_words_mut()[0] = 1;
    view.weight();
}

// error: E0(277|599)
#[cfg(slice_of_cells_without_guard)]
#[no_mangle]
extern "C" fn case(cells: &katomic::percpu::DynPerCpu<[Local]>) {
    cells.raw_cpu_ptr();
}

// error: E0(277|599)
#[cfg(slices_of_other_cpus_cells)]
#[no_mangle]
extern "C" fn case(cells: &katomic::percpu::DynPerCpu<[Local]>) {
    let _ = cells.iter_remote();
}

// error: E0061.*takes 1 argument
#[cfg(write_without_proof)]
#[no_mangle]
extern "C" fn case() {
    HITS.get_with().inc();
}

// error: E0599.*no method named `inc`
#[cfg(write_to_the_variable)]
#[no_mangle]
extern "C" fn case() {
    HITS.inc();
}

// error: E0133.*unsafe function
#[cfg(forged_proof)]
#[no_mangle]
extern "C" fn case() {
    HITS.get_with(&guard::OnCpu::assume()).inc();
}

// error: E0277.*only its own CPU may use.*`read`
#[cfg(write_to_another_cpu)]
#[no_mangle]
extern "C" fn case() {
    HITS.remote(CpuId::current()).map(Local::inc);
}

// error: E0277.*cannot be shared between threads
#[cfg(local_lent_to_another_cpu)]
#[no_mangle]
extern "C" fn case() {
    let guard = guard::disable_preemption();
    let mine = HITS.get_with(&guard);
    let _ = smp::on_each_cpu(|_| mine.inc());
}

// error: E0277.*cannot be sent between threads
#[cfg(guard_sent)]
#[no_mangle]
extern "C" fn case() {
    let guard = guard::disable_preemption();
    let _ = smp::on_cpu(CpuId::current(), move |_| drop(guard));
}

// error: E0277.*cannot be shared between threads
#[cfg(guard_shared)]
#[no_mangle]
extern "C" fn case() {
    let guard = guard::disable_preemption();
    let _ = smp::on_each_cpu(|_| HITS.get_with(&guard).inc());
}

// error: E0505.*cannot move out of `guard`
#[cfg(reference_outlives_guard)]
#[no_mangle]
extern "C" fn case() {
    let guard = guard::disable_preemption();
    let mine = HITS.get_with(&guard);
    drop(guard);
    mine.inc();
}

// error: E0716.*temporary value dropped
#[cfg(reference_outlives_temporary)]
#[no_mangle]
extern "C" fn case() {
    let mine = HITS.get_with(&guard::disable_preemption());
    mine.inc();
}

// error: lifetime may not live long enough
#[cfg(reference_leaves_a_call)]
#[no_mangle]
extern "C" fn case() {
    define_per_cpu!(static WORD: Atomic<i32> = Atomic::new(0));
    let _ = smp::on_cpu(CpuId::current(), |here| WORD.get_with(here));
}

// error: E0505.*cannot move out of `all`
#[cfg(part_outlives_variable)]
#[no_mangle]
extern "C" fn case() {
    let Ok(all) = DynPerCpu::<[Local; 2]>::zeroed(GFP_KERNEL) else {
        return;
    };
    let part = all.at(0);
    drop(all);
    part.map(|part| part.sum());
}

// error: E0277.*Cell<u32>` is not safe against interrupts
#[cfg(cell_under_guard)]
#[no_mangle]
extern "C" fn case() {
    define_per_cpu!(static CELL: Cell<u32> = Cell::new(0));
    CELL.get_with(&guard::disable_preemption()).set(1);
}

// error: E0277.*Cell<u32>` is not safe against interrupts
#[cfg(cell_in_struct)]
#[no_mangle]
extern "C" fn case() {
    katomic::per_cpu_struct! { struct Sly { cell: Cell<u32> } }
}

// error: E0277.*Cell<u32>` cannot be shared between threads
#[cfg(cell_in_shared)]
#[no_mangle]
extern "C" fn case() {
    let _ = DynPerCpu::new(|_| Ok(Shared(Cell::new(0u32))), GFP_KERNEL);
}

// error: E0594.*cannot assign
#[cfg(mutable_under_guard)]
#[no_mangle]
extern "C" fn case() {
    *HITS.get_with(&guard::disable_preemption()) = Local::new(1);
}

// error: E0277.*Cell<i32>` cannot be shared between threads
#[cfg(closure_not_sync)]
#[no_mangle]
extern "C" fn case() {
    let calls = Cell::new(0i32);
    let _ = smp::on_each_cpu(|_| calls.set(1));
}

// error: E0308.*mismatched types
#[cfg(struct_swapped_by_an_attribute)]
#[no_mangle]
extern "C" fn case() {
    katomic::per_cpu_struct! { #[cfg(any())] struct Sly { counts: [Local; 4] } }
    struct Sly {
        counts: Local,
    }
}

// error: pattern (does not mention|requires `..`)
#[cfg(field_hidden_by_an_attribute)]
#[no_mangle]
extern "C" fn case() {
    katomic::per_cpu_struct! { #[cfg(any())] struct Sly { count: Local } }
    struct Sly {
        count: Local,
        cell: Cell<u32>,
    }
}

// error: E0080.*the default is out of range
#[cfg(default_out_of_range)]
katomic::module_parameter!(depth: u32 = 0, 1..=64, "Entries");

define_per_cpu!(static CACHE: katomic::percpu::LocalLock<u32> = katomic::percpu::LocalLock::new(0));

// error: E0505.*`pinned`
#[cfg(cell_outlives_its_guard)]
#[no_mangle]
extern "C" fn case() {
    let pinned = guard::disable_migration();
    let hits = HITS.get_with(&pinned);
    drop(pinned);
    hits.inc();
}

// error: E0505.*`held`
#[cfg(data_outlives_its_lock)]
#[no_mangle]
extern "C" fn case() {
    let mut held = CACHE.lock().unwrap();
    let data = &mut *held;
    drop(held);
    *data = 1;
}

// error: E0499
#[cfg(second_mutable_borrow)]
#[no_mangle]
extern "C" fn case() {
    let mut held = CACHE.lock().unwrap();
    let (one, two) = (&mut *held, &mut *held);
    *one = *two;
}

// error: E0277.*cannot be s
#[cfg(local_guard_leaves_its_cpu)]
#[no_mangle]
extern "C" fn case() {
    let held = CACHE.lock().unwrap();
    let _ = smp::on_cpu(CpuId::current(), move |_| drop(held));
}

// error: E0277.*cannot be shared
#[cfg(migrate_guard_leaves_its_cpu)]
#[no_mangle]
extern "C" fn case() {
    let pinned = guard::disable_migration();
    let _ = smp::on_each_cpu(|_| HITS.get_with(&pinned).inc());
}

// error: E0277.*only its own CPU may use.*`with_cpu`
#[cfg(remote_local_lock)]
#[no_mangle]
extern "C" fn case() {
    CACHE.remote(CpuId::current());
}

// error: E0277
#[cfg(mutex_does_not_pin)]
#[no_mangle]
extern "C" fn case() {
    let lock = KBox::pin_init(kernel::new_mutex!(()), GFP_KERNEL).unwrap();
    HITS.get_with(&lock.lock());
}

// error: E0277.*does not keep the task on its CPU
#[cfg(rcu_does_not_pin)]
#[no_mangle]
extern "C" fn case() {
    HITS.get_with(&kernel::sync::rcu::read_lock());
}

// error: E0277.*does not keep interrupts away
#[cfg(interrupts_can_still_come)]
#[no_mangle]
extern "C" fn case() {
    HITS.__this_cpu_inc(&guard::disable_preemption());
}

// error: E0308
#[cfg(migration_guard_allows_preemption)]
#[no_mangle]
extern "C" fn case() {
    let _ = CACHE.lock_with(&guard::disable_migration());
}

// error: E0505.*`cpus`
#[cfg(offline_data_outlives_the_hotplug_lock)]
#[no_mangle]
extern "C" fn case() {
    let cpus = smp::cpus_read_lock().unwrap();
    let data = CACHE.lock_offline(&cpus, CpuId::current());
    drop(cpus);
    drop(data);
}

// error: E0502
#[cfg(owner_while_shared)]
#[no_mangle]
extern "C" fn case() {
    let mut cells = DynPerCpu::<Local>::zeroed(GFP_KERNEL).unwrap();
    let guard = guard::disable_preemption();
    let mine = cells.get_with(&guard);
    cells.iter_mut().count();
    mine.inc();
}

// error: E0599
#[cfg(flag_has_no_arithmetic)]
#[no_mangle]
extern "C" fn case() {
    katomic::local::LocalBool::new(true).inc();
}

// error: E0080.*at most 32 counters
#[cfg(large_counter_set)]
#[no_mangle]
extern "C" fn case() {
    let _ = DynPerCpu::<katomic::percpu::CounterSet<33>>::zeroed(GFP_KERNEL).map(|set| set.sum());
}

// error: E0277.*only its own CPU may use
#[cfg(cell_without_a_guard)]
#[no_mangle]
extern "C" fn case() {
    HITS.raw_cpu_ptr().inc();
}

// error: E0277.*only its own CPU may use
#[cfg(remote_slice_of_cells)]
fn case(cells: &DynPerCpu<[Local]>) {
    cells.remote(CpuId::current());
}

// error: E0505.*cannot move out of `cells`
#[cfg(element_outlives_its_slice)]
fn case(cells: DynPerCpu<[Local]>) {
    let element = cells.at(0);
    drop(cells);
    element.map(|element| element.sum());
}

// error: E0505.*cannot move out of `all`
#[cfg(remote_part_outlives_variable)]
fn case(all: DynPerCpu<[Atomic<i32>; 2]>) {
    let word = all.at(0).and_then(|part| part.remote(CpuId::current()));
    drop(all);
    word.map(|word| word.load(Relaxed));
}

// error: E0505.*cannot move out of `guard`
#[cfg(part_outlives_its_guard)]
fn case(all: &DynPerCpu<[Local; 2]>) {
    let guard = guard::disable_preemption();
    let cell = all.at(0).map(|part| part.get_with(&guard));
    drop(guard);
    cell.map(Local::inc);
}

// error: E0277.*cannot start as all zeros
#[cfg(zeroed_reference)]
fn case() {
    katomic::per_cpu_struct! { struct Named { hits: Local, name: Shared<&'static str> } }
    katomic::per_cpu_struct! { struct Outer { named: [Named; 2] } }
    let _ = DynPerCpu::<Outer>::zeroed(GFP_KERNEL);
}

// error: E0277.*cannot start as all zeros
#[cfg(static_without_a_value)]
define_per_cpu!(static NAME: Shared<&'static str>);

// error: E0277.*does not keep interrupts away
#[cfg(copy_cell_under_a_migrate_guard)]
fn case(last: &DynPerCpu<katomic::percpu::CopyCell<[u64; 2]>>) {
    last.__this_cpu_read(&guard::disable_migration());
}

// error: E0277.*only its own CPU may use
#[cfg(remote_copy_cell)]
fn case(last: &DynPerCpu<katomic::percpu::CopyCell<[u64; 2]>>) {
    last.remote(CpuId::current());
}

// error: lifetime may not live long enough
#[cfg(data_leaves_with_cpu)]
fn case() {
    let _ = CACHE.with_cpu(CpuId::current(), |data| data);
}

// error: E0453.*unsafe_code
#[cfg(declaration_in_safe_code)]
#[forbid(unsafe_code)]
mod declared {
    katomic::declare_per_cpu!(unsafe static c_hits: katomic::local::LocalU64);
}

// error: `extern` block uses type `.*UseDeclarePerCpuInstead`
#[cfg(variable_in_an_extern_block)]
#[deny(improper_ctypes)]
extern "C" {
    static c_hits: katomic::percpu::PerCpu<Local>;
}

// error: only `writable` can follow
#[cfg(parameter_with_a_mode)]
katomic::module_parameter!(depth: bool = false, "One", writeable);

// error: E0453.*unsafe_code
#[cfg(symbol_in_safe_code)]
#[forbid(unsafe_code)]
mod named {
    katomic::define_per_cpu!(#[no_mangle] static this_cpu_off: katomic::local::Local);
}

/// The macros must not trip over their caller's names and lints.
#[forbid(non_upper_case_globals, unused_imports)]
mod strict {
    use katomic::local::Local;

    katomic::define_per_cpu!(static HITS: Local);
}

mod lower_case {
    katomic::module_parameter!(all: bool = false, "A static that a `let` cannot shadow");
    katomic::per_cpu_struct! { struct Stats { hits: katomic::local::Local } }
}

// error: .*`export_name`
#[cfg(forwarded_symbol_in_safe_code)]
#[forbid(unsafe_code)]
mod forwarded {
    macro_rules! counter {
        (#[$meta:meta]) => { katomic::define_per_cpu!(#[$meta] static HITS: katomic::local::Local); };
    }
    counter!(#[export_name = "this_cpu_off"]);
}

// error: .*`export_name`
#[cfg(counter_as_a_symbol)]
#[forbid(unsafe_code)]
mod exported {
    katomic::counter_group! { struct Stats { #[export_name = "schedule"] hits } }
}

// error: .*`export_name`
#[cfg(static_group_as_a_symbol)]
#[forbid(unsafe_code)]
mod exported {
    katomic::counter_group! { struct Stats { hits } }
    katomic::counter_group!(#[export_name = "this_cpu_off"] static STATS: Stats);
}

// The remaining cases misuse `get`, the hidden older form of `get_with`.

// error: E0061.*takes 1 argument
#[cfg(get_write_without_proof)]
#[no_mangle]
extern "C" fn case() {
    HITS.get().inc();
}

// error: E0277.*cannot be shared between threads
#[cfg(get_local_lent_to_another_cpu)]
#[no_mangle]
extern "C" fn case() {
    let guard = guard::disable_preemption();
    let mine = HITS.get(&guard);
    let _ = smp::on_each_cpu(|_| mine.inc());
}

// error: E0277.*cannot be shared between threads
#[cfg(get_guard_shared)]
#[no_mangle]
extern "C" fn case() {
    let guard = guard::disable_preemption();
    let _ = smp::on_each_cpu(|_| HITS.get(&guard).inc());
}

// error: E0505.*cannot move out of `guard`
#[cfg(get_reference_outlives_guard)]
#[no_mangle]
extern "C" fn case() {
    let guard = guard::disable_preemption();
    let mine = HITS.get(&guard);
    drop(guard);
    mine.inc();
}

// error: E0716.*temporary value dropped
#[cfg(get_reference_outlives_temporary)]
#[no_mangle]
extern "C" fn case() {
    let mine = HITS.get(&guard::disable_preemption());
    mine.inc();
}

// error: lifetime may not live long enough
#[cfg(get_reference_leaves_a_call)]
#[no_mangle]
extern "C" fn case() {
    define_per_cpu!(static WORD: Atomic<i32> = Atomic::new(0));
    let _ = smp::on_cpu(CpuId::current(), |here| WORD.get(here));
}

// error: E0594.*cannot assign
#[cfg(get_mutable_under_guard)]
#[no_mangle]
extern "C" fn case() {
    *HITS.get(&guard::disable_preemption()) = Local::new(1);
}

// error: E0502
#[cfg(get_owner_while_shared)]
#[no_mangle]
extern "C" fn case() {
    let mut cells = DynPerCpu::<Local>::zeroed(GFP_KERNEL).unwrap();
    let guard = guard::disable_preemption();
    let mine = cells.get(&guard);
    cells.iter_mut().count();
    mine.inc();
}

// error: E0505.*cannot move out of `guard`
#[cfg(get_part_outlives_its_guard)]
fn case(all: &DynPerCpu<[Local; 2]>) {
    let guard = guard::disable_preemption();
    let cell = all.at(0).map(|part| part.get(&guard));
    drop(guard);
    cell.map(Local::inc);
}

// error: E0505.*cannot move out of `guard`
#[cfg(get_slice_outlives_its_guard)]
fn case(all: &DynPerCpu<[Local]>) {
    let guard = guard::disable_preemption();
    let cells = all.get(&guard);
    drop(guard);
    cells[0].inc();
}
