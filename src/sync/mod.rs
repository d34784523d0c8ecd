// SPDX-License-Identifier: GPL-2.0

//! Synchronisation between CPUs: atomics, bitmaps, barriers, reference counts, locks and waits.

pub mod atomic;
pub mod barrier;
pub mod bitops;
pub mod dec_and_lock;
pub(crate) mod lock_class;
pub mod refcount;
pub mod spinlock;
pub mod wait;
