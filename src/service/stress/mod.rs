// SPDX-License-Identifier: GPL-2.0

//! Periodic calls in softirq, hardirq and NMI context, for tests.
//!
//! A driver has no use for these, so the reference leaves them out. `docs/testing.md` describes
//! them.

mod interrupts;
mod trace;

pub use interrupts::Interrupts;

// The older path of `kthread::Threads`, which existing modules still use.
#[doc(hidden)]
pub use super::kthread::Threads;
