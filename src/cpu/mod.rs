// SPDX-License-Identifier: GPL-2.0

//! One CPU's data.

pub mod guard;
pub(crate) mod hotplug_lock;
pub mod local;
pub mod percpu;
pub mod smp;
