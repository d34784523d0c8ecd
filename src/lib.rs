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
//! Start with the [`prelude`]. The manual, with a walk-through, is in `docs/` of the source tree.
//!
#![cfg_attr(doc, doc = include_str!("../docs/duties.md"))]
//!
#![cfg_attr(doc, doc = include_str!("../docs/dropping.md"))]
//!
//! # Examples
//!
//! ```
//! use katomic::prelude::*;
//!
//! define_per_cpu!(static HITS: Local = Local::new(0));
//!
//! HITS.this_cpu_inc();
//! HITS.get_with(&guard::disable_preemption()).add(3);
//! assert_eq!(HITS.sum(), 4);
//!
//! smp::on_each_cpu(|here| HITS.get_with(here).set(0))?;
//! ```

// Each folder uses only those that come after it here. The blank lines keep rustfmt from sorting them.
mod service;

mod cpu;

mod registry;

mod sync;

mod arch;

mod ffi;

mod compat;

pub mod prelude;

/// What the `kernel` crate's `pr_warn!` puts before each message.
const __LOG_PREFIX: &[u8] = b"katomic\0";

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

/// The items of other crates that the exported macros use. A macro names them through `$crate`,
/// because its caller could have replaced `::core` or `::kernel` with a crate of its own.
#[doc(hidden)]
pub mod __private {
    pub use crate::service::name::{base_name, join, joined_len, plain, until_nul};
    pub use core::{
        assert, cfg, compile_error, concat, env, ffi::CStr, mem::offset_of, ops::Deref,
        primitive::*, stringify,
    };
    pub use kernel::{error::Result, optional_name, static_lock_class};
}
