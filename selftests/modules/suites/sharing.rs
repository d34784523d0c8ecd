// SPDX-License-Identifier: GPL-2.0

//! Variables that C and Rust both use. `sharing.c` has C's side.

use crate::{report::faultless, support::ensure};
use katomic::{
    bitops::{Bit, BitWord},
    declare_per_cpu, define_per_cpu,
    local::LocalU64,
    per_cpu_struct,
    percpu::{CStruct, DynPerCpu},
    refcount::RefcountExt,
    smp,
};
use kernel::{bindings, prelude::*, sync::Refcount};

declare_per_cpu!(unsafe static defined_in_c: LocalU64);
define_per_cpu!(
    /// `sharing.c` refers to this variable by its name.
    #[no_mangle]
    static defined_in_rust: LocalU64 = LocalU64::new(100)
);
define_per_cpu!(#[export_name = "renamed_in_rust"] static RENAMED: LocalU64);

#[repr(C)]
struct Device {
    flags: c_ulong,
    refs: bindings::refcount_t,
}

unsafe extern "C" {
    /// Adds one to each of the three variables.
    safe fn c_count_everywhere();
    /// Sets bit 3 and takes a reference.
    fn c_use_device(device: *mut c_void);
    /// Returns whether this CPU's list in the variable is empty.
    fn c_list_is_empty(lists: *mut c_void) -> bool;
}

fn by_name() -> Result<usize> {
    let mut faults = 0;
    let (online, possible) = (
        smp::online_cpus().count() as u64,
        smp::possible_cpus().count() as u64,
    );
    smp::on_each_cpu(|_| {
        c_count_everywhere();
        defined_in_c.this_cpu_add(10);
    })?;
    ensure!(
        faults,
        defined_in_c.sum() == 7 * possible + 11 * online,
        defined_in_rust.sum() == 100 * possible + online,
        RENAMED.sum() == online,
    );
    Ok(faults)
}

fn fields() -> usize {
    // SAFETY: `Device` holds an integer and a `refcount_t`, and all zeros is valid for both.
    let mut device: Device = unsafe { core::mem::zeroed() };
    let device = &raw mut device;
    // SAFETY: `device` points to a local that outlives both references, and `c_use_device` accesses
    // both fields only atomically.
    let (flags, refs) = unsafe {
        (
            BitWord::from_ptr(&raw mut (*device).flags),
            Refcount::from_ptr(&raw mut (*device).refs),
        )
    };
    refs.set(1);
    // SAFETY: `device` points to a live `Device`, which has the layout of C's `struct
    // device_state`.
    unsafe { c_use_device(device.cast()) };
    usize::from(!flags.test_and_clear_bit(Bit::<3>) || refs.read() != 2)
}

fn c_struct() -> Result<usize> {
    per_cpu_struct! {
        #[pin_data]
        struct Backlog {
            len: LocalU64,
            #[pin]
            list: CStruct<bindings::list_head>,
        }
    }

    let empty = |list: *mut bindings::list_head| {
        // SAFETY: `ffi_init` passes a pointer that is valid for writing a `list_head`. The struct
        // is already at its final address, so it may point to itself.
        unsafe {
            list.write(bindings::list_head {
                next: list,
                prev: list,
            })
        }
    };
    let backlog =
        |_cpu| pin_init!(Backlog { len: LocalU64::new(0), list <- CStruct::ffi_init(empty) });
    let backlogs = DynPerCpu::pin_init(backlog, GFP_KERNEL)?;
    let lists = backlogs.field(Backlog::list);
    // SAFETY: `lists.as_ptr()` is the per-CPU address of an initialised `struct list_head`. The
    // closure runs in a cross-CPU call, so it cannot migrate while C uses `this_cpu_ptr()`.
    let is_empty = |_: &_| unsafe { c_list_is_empty(lists.as_ptr().cast()) };
    Ok(smp::online_cpus()
        .filter(|&cpu| smp::on_cpu(cpu, is_empty) != Ok(true))
        .count())
}

pub(crate) fn run() {
    faultless("C and Rust share per-CPU variables by name", by_name());
    faultless("Rust views C's flags and refcount_t", Ok(fields()));
    faultless("an instance holds a C struct", c_struct());
}
