// SPDX-License-Identifier: GPL-2.0

//! Load from every CPU and every context, for samples and stress tests.
//!
//! Each source calls a closure again and again. [Dropping](crate#dropping-a-service) it
//! stops it, in any context and in its own closure too.

mod interrupts;
mod threads;
mod trace;

pub use interrupts::Interrupts;
pub use threads::Threads;
