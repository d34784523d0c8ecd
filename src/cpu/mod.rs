// SPDX-License-Identifier: GPL-2.0

//! Data that belongs to one CPU, and the guards and cross-CPU calls with which code reaches it.

pub mod guard;
pub(crate) mod hotplug_lock;
pub mod local;
pub mod percpu;
pub mod smp;
