// SPDX-License-Identifier: GPL-2.0

//! The kernel's atomics, bit operations and per-CPU operations for Rust modules, as safe wrappers
//! over inline assembly.
//!
//! | Between CPUs | On one CPU's data | Running and exporting |
//! | --- | --- | --- |
//! | [`atomic`], [`bitops`], [`barrier`], [`dec_and_lock`] | [`local`], [`percpu`], [`preempt`], [`smp`] | [`counters`], [`debugfs`], [`param`], [`timer`], [`trace`], [`stress`] |
//!
//! The memory model is the kernel's (`tools/memory-model/`), and arithmetic wraps as in C. To find
//! the counterpart of a C function, search for its name.
//!
//! Three duties stay with the module, as they do with the `kernel` crate:
//!
//! - Do not sleep in atomic context.
//! - A lock that an interrupt or a cross-CPU call takes must be one that disables interrupts.
//! - Do not leak a guard, or an object that runs the module's code, such as a timer or a file.
//!
//! # Examples
//!
//! ```
//! use katomic::{define_per_cpu, local::Local, preempt, smp};
//!
//! define_per_cpu!(static HITS: Local = Local::new(0));
//!
//! HITS.this_cpu_inc();
//! HITS.get(&preempt::disable()).add(3);
//! assert_eq!(HITS.sum(), 4);
//!
//! smp::on_each_cpu(|cpu| HITS.get(cpu).set(0))?;
//! ```

// Every module links the whole of this crate's object, so what few modules use is `#[inline]`,
// which compiles it only where it is called.

// Each folder uses only those that come after it here.
mod service;

mod cpu;

mod sync;

mod arch;

mod ffi;

pub use cpu::{local, percpu, preempt, smp};
pub use service::{counters, debugfs, param, stress, timer, trace};
pub use sync::{atomic, barrier, bitops, dec_and_lock};
