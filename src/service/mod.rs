// SPDX-License-Identifier: GPL-2.0

//! Running and exporting.

pub mod counters;
pub mod debugfs;
pub mod hotplug;
mod hrtimer;
pub mod kthread;
mod lifetime;
mod lockdep;
pub(crate) mod name;
pub mod param;
mod parse;
pub mod stress;
pub mod timer;
pub mod trace;
pub mod work;
