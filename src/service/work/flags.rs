// SPDX-License-Identifier: GPL-2.0

//! The options of a workqueue.

use core::ops::BitOr;
use kernel::{bindings, ffi::c_uint};

/// The options of a [`Queue`](super::Queue). Combine them with `|`. The default is none of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Flags(c_uint);

impl Flags {
    /// The queue has a thread of its own, which runs its items one at a time when the kernel cannot
    /// create a worker. Work that memory reclaim may wait for, such as completing I/O, needs this.
    ///
    /// Queueing, running and cancelling an item allocate nothing, and wait for no other queue. The
    /// item's own code has the same [duty](crate#services).
    ///
    /// C: `WQ_MEM_RECLAIM`.
    #[doc(alias = "WQ_MEM_RECLAIM")]
    pub const MEM_RECLAIM: Self = Self(bindings::wq_flags_WQ_MEM_RECLAIM);

    /// The items run in workers whose nice value is -20. C: `WQ_HIGHPRI`.
    #[doc(alias = "WQ_HIGHPRI")]
    pub const HIGHPRI: Self = Self(bindings::wq_flags_WQ_HIGHPRI);

    /// An item that computes for long does not keep other items on its CPU from starting.
    /// C: `WQ_CPU_INTENSIVE`.
    #[doc(alias = "WQ_CPU_INTENSIVE")]
    pub const CPU_INTENSIVE: Self = Self(bindings::wq_flags_WQ_CPU_INTENSIVE);

    pub(super) fn bits(self) -> c_uint {
        self.0
    }

    pub(super) fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }
}

impl BitOr for Flags {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
