// SPDX-License-Identifier: GPL-2.0

//! What most modules need, in one `use` line beside that of `kernel::prelude`.
//!
//! It has the common types, the macros that define variables, and the two traits whose methods a
//! driver calls. Free functions keep their module's name, as in `smp::on_each_cpu`.
//!
//! # Examples
//!
//! ```
//! use katomic::prelude::*;
//!
//! define_per_cpu!(static LAST_CPU: LocalU32);
//! static CALLS: Atomic<u32> = Atomic::new(0);
//!
//! smp::on_each_cpu(|here| {
//!     LAST_CPU.get_with(here).set(here.cpu().as_u32());
//!     CALLS.inc(Relaxed);
//! })?;
//! assert!(CALLS.load(Relaxed) > 0);
//! ```

#[doc(no_inline)]
pub use crate::{
    atomic::{Acquire, Atomic, Full, Relaxed, Release},
    bitmap,
    bitops::{Bit, BitWord},
    counter_group, counters,
    debugfs::Dir,
    define_per_cpu,
    guard::{self, Pinned},
    hotplug,
    kthread::Threads,
    local::{Local, LocalBool, LocalU32, LocalU64},
    module_parameter, per_cpu_struct,
    percpu::{DynPerCpu, LocalLock, PerCpuCounter},
    refcount::RefcountExt,
    smp,
    timer::PeriodicTimer,
    work,
};
