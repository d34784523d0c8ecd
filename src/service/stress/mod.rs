// SPDX-License-Identifier: GPL-2.0

//! Load from every CPU and every context, for samples and stress tests.
//!
//! Each source calls a closure again and again. Dropping it waits for the running calls, so that
//! sleeps and must not happen in the closure itself.

mod interrupts;
mod threads;
mod trace;

pub use interrupts::Interrupts;
pub use threads::Threads;
