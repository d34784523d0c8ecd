// SPDX-License-Identifier: GPL-2.0

//! Running code in a task on a chosen CPU. Unlike a [cross-CPU call](crate::smp), it may sleep.
//!
//! # Examples
//!
//! ```
//! use katomic::{define_per_cpu, guard::Pinned, local::LocalU32, smp, work};
//! use kernel::time::{delay::fsleep, Delta};
//!
//! define_per_cpu!(static VISITS: LocalU32 = LocalU32::new(0));
//!
//! work::schedule_on_each_cpu(|here| {
//!     fsleep(Delta::from_millis(1));
//!     VISITS.get_with(here).inc();
//! })?;
//! for cpu in smp::online_cpus() {
//!     assert_eq!(VISITS.read(cpu), Some(1));
//!     assert_eq!(work::work_on_cpu(cpu, |here| here.cpu())?, cpu);
//! }
//! ```

mod call;
mod flags;
mod per_cpu;
mod queue;
mod with_cpu;

pub use call::{schedule_on_each_cpu, work_on_cpu};
pub use flags::Flags;
pub use per_cpu::PerCpuWork;
pub use queue::Queue;

pub(super) use call::call_on;
