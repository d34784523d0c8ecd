// SPDX-License-Identifier: GPL-2.0

//! The kernel's atomics, bit operations and per-CPU operations for Rust modules, as safe wrappers
//! over inline assembly.
//!
//! | Between CPUs | On one CPU's data | Running and exporting |
//! | --- | --- | --- |
//! | [`atomic`], [`bitops`], [`barrier`], [`dec_and_lock`], [`refcount`], [`spinlock`], [`wait`] | [`local`], [`percpu`], [`guard`], [`smp`] | [`counters`], [`debugfs`], [`param`], [`timer`], [`work`], [`hotplug`], [`trace`], [`kthread`] |
//!
//! The memory model is the kernel's (`tools/memory-model/`), and arithmetic wraps as in C. To find
//! the counterpart of a C function, search for its name.
//!
//! # Duties
//!
//! These stay with the module, as they do in C. A debug kernel reports most breaches of the first three.
//!
//! - Do not sleep in atomic context. That includes taking a `SpinLock` or `SpinLockIrq` in an
//!   interrupt or a cross-CPU call, because they sleep on PREEMPT_RT; take a
//!   [`RawSpinLockIrq`](spinlock::RawSpinLockIrq) there. Freeing memory takes such a lock too, as
//!   the drop of a [`DynPerCpu`](percpu::DynPerCpu) or a [`PerCpuCounter`](percpu::PerCpuCounter) does.
//! - Do not drop or pause a service while you hold a mutex that its closure takes.
//! - Make no [cross-CPU call](smp) under a spinlock that is ever taken with interrupts disabled.
//! - Do not leak a guard, or take a spinlock that you hold. Hold at most 100 guards at once, and at
//!   most 20 locks.
//! - Let every closure return: a drop and `rmmod` wait for it.
//!
//! # Dropping a service
//!
//! A [timer](timer::PeriodicTimer), a [directory](debugfs::Dir), [threads](kthread::Threads) and
//! [interrupts](stress::Interrupts) may be dropped in any context but an NMI. No call of their
//! closures begins afterwards. [Hooks](hotplug::Hooks), [per-CPU work](work::PerCpuWork) and a
//! [workqueue](work::Queue) are services too, and say how they differ.
//!
//! | The drop is | It |
//! | --- | --- |
//! | in a task that may sleep | waits for the running calls, and drops the closures |
//! | in atomic context | returns at once; a work item does the rest |
//! | in a closure that it would have to wait for, directly or through other services | does the same |
//! | under a `MigrateGuard`, while a call is running | does the same |
//! | never, as after `mem::forget` or in a cycle | happens after the module's `exit` or failed `init` |
//!
//! A service ends with the module whose code made it. If another module still has the handle, it can
//! use and drop that safely, and the methods fail with `ENODEV`.
//!
//! A kernel without `CONFIG_PREEMPT_COUNT` cannot tell that preemption is disabled, so there a drop
//! under a guard or a plain spinlock is a sleep in atomic context.
//!
//! # Examples
//!
//! ```
//! use katomic::{define_per_cpu, local::Local, guard, smp};
//!
//! define_per_cpu!(static HITS: Local = Local::new(0));
//!
//! HITS.this_cpu_inc();
//! HITS.get_with(&guard::disable_preemption()).add(3);
//! assert_eq!(HITS.sum(), 4);
//!
//! smp::on_each_cpu(|cpu| HITS.get_with(cpu).set(0))?;
//! ```

// Each folder uses only those that come after it here.
mod service;

mod cpu;

mod registry;

mod sync;

mod arch;

mod ffi;

mod compat;

pub mod prelude;

pub use cpu::{guard, local, percpu, smp};
pub use service::{counters, debugfs, hotplug, kthread, param, timer, trace, work};
pub use sync::{atomic, barrier, bitops, dec_and_lock, refcount, spinlock, wait};

#[doc(hidden)]
pub use service::stress;

/// Older names of what is now in [`guard`], which released programs use.
#[doc(hidden)]
pub mod preempt {
    pub use crate::cpu::guard::{disable_preemption as disable, OnCpu, PreemptGuard};
}

/// What the exported macros use of other crates. A caller can put anything at `::core` or
/// `::kernel`, but nothing at `$crate`.
#[doc(hidden)]
pub mod __private {
    pub use crate::service::name::{join, joined_len, plain};
    pub use core::{
        assert, compile_error, concat, ffi::CStr, mem::offset_of, ops::Deref, primitive::*,
        stringify,
    };
    pub use kernel::{error::Result, optional_name, static_lock_class};
}
