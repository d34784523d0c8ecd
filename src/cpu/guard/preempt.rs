// SPDX-License-Identifier: GPL-2.0

//! Disabling preemption, and the proof that it is disabled.

use crate::arch::NoPreempt;
use core::{marker::PhantomData, ops::Deref};
use kernel::cpu::CpuId;

/// Proof that the current context cannot be preempted while this is borrowed.
///
/// A [`PreemptGuard`] and an [`IrqGuard`](super::IrqGuard) dereference to one, and the closure of a
/// [cross-CPU call](crate::smp) gets one as its argument. It is neither `Send` nor `Sync`.
/// Interrupts and NMIs can still arrive.
pub struct OnCpu(PhantomData<*mut ()>);

impl OnCpu {
    /// Creates the proof for code that C calls in interrupt context or with preemption disabled.
    ///
    /// # Safety
    ///
    /// The current context must not be preemptible while the result lives.
    #[inline(always)]
    pub const unsafe fn assume() -> Self {
        Self(PhantomData)
    }

    /// An older name of [`Pinned::cpu`](super::Pinned::cpu), which released programs use.
    #[doc(hidden)]
    #[inline]
    pub fn id(&self) -> CpuId {
        CpuId::current()
    }
}

/// Keeps preemption disabled until it is dropped. Do not sleep while you hold one.
#[must_use = "preemption is enabled again when the guard is dropped"]
pub struct PreemptGuard {
    here: OnCpu,
    _disabled: NoPreempt,
}

/// Disables preemption, in any context.
///
/// Guards nest, up to the limit in the [duties](crate#duties). Dropping the last one reschedules if
/// that is due.
///
/// C: `preempt_disable()` and `preempt_enable()`. Ordering: each is a compiler barrier.
///
/// # Examples
///
/// ```
/// use katomic::prelude::*;
///
/// let outer = guard::disable_preemption();
/// let inner = guard::disable_preemption();
/// assert_eq!(outer.cpu(), inner.cpu());
/// ```
#[doc(alias("preempt_disable", "preempt_enable", "get_cpu", "put_cpu"))]
#[inline(always)]
pub fn disable_preemption() -> PreemptGuard {
    PreemptGuard {
        _disabled: NoPreempt::new(),
        // SAFETY: Preemption stays disabled until the guard, which owns the proof, is dropped.
        here: unsafe { OnCpu::assume() },
    }
}

impl Deref for PreemptGuard {
    type Target = OnCpu;

    #[inline(always)]
    fn deref(&self) -> &OnCpu {
        &self.here
    }
}
