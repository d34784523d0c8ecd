// SPDX-License-Identifier: GPL-2.0

//! Services, which make the kernel call a module's closures, and the ways to export a module's
//! data: debugfs files, parameters, counter groups and trace buffers.

pub mod counters;
pub mod debugfs;
mod hook_list;
pub mod hotplug;
mod hrtimer;
pub mod kthread;
mod lifetime;
pub(crate) mod name;
pub mod param;
mod parse;
pub mod stress;
pub mod timer;
pub mod trace;
pub mod work;
mod workqueue;
