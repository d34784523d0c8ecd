// SPDX-License-Identifier: GPL-2.0

//! Guards that keep a task on its CPU, and the traits that make any such guard a proof.
//!
//! | Guard | Keeps away | On PREEMPT_RT | Is |
//! | --- | --- | --- | --- |
//! | [`disable_migration`] | nothing | the same | [`Pinned`] |
//! | a `SpinLock`'s | other tasks | nothing | [`Pinned`] |
//! | [`disable_softirqs`] | other tasks, softirqs | nothing | [`Pinned`] |
//! | a `SpinLockIrq`'s | other tasks, interrupts | nothing | [`Pinned`] |
//! | [`disable_preemption`] | other tasks | also softirqs | [`Pinned`], an [`OnCpu`] |
//! | a bit spinlock's | other tasks | also softirqs | [`Pinned`] |
//! | [`disable_irqs`], a `RawSpinLockIrq`'s, the `kernel` crate's `LocalInterruptDisabled` | other tasks, interrupts | the same | [`NoInterrupts`] |
//!
//! A `Mutex`'s guard and an RCU guard prove nothing. All of these may be dropped in any order.
//! If softirqs are enabled before interrupts, those that were raised meanwhile run when the last of
//! katomic's interrupt guards is dropped, or in `ksoftirqd` if other code has disabled interrupts.
//!
//! # Examples
//!
//! ```
//! use katomic::{define_per_cpu, guard, local::LocalU32};
//! use kernel::new_spinlock;
//!
//! define_per_cpu!(static SENT: LocalU32 = LocalU32::new(0));
//!
//! let queue = KBox::pin_init(new_spinlock!(()), GFP_KERNEL)?;
//! SENT.get_with(&queue.lock()).inc();
//! SENT.__this_cpu_add(&guard::disable_irqs(), 2);
//! assert_eq!(SENT.sum(), 3);
//! ```

mod preempt;

pub use preempt::{disable_preemption, OnCpu, PreemptGuard};

use crate::{
    arch::{Arch, Interrupts},
    compat::{impl_for_spinlock_irq, LocalInterruptDisabled},
    sync::{
        bitops::{BitSpinGuard, Storage},
        spinlock::RawSpinLockIrqBackend,
    },
};
use core::ops::Deref;
use kernel::{
    cpu::CpuId,
    sync::lock::{spinlock::SpinLockBackend, Backend, GlobalGuard, GlobalLockBackend, Guard},
    types::NotThreadSafe,
};

/// A proof that the current context stays on its CPU while it is borrowed.
///
/// # Safety
///
/// No context that has a `&Self` may be able to migrate. The `kernel` crate's lock guards are
/// `Sync`, but their holder cannot sleep, so it can lend one only to a cross-CPU call.
#[diagnostic::on_unimplemented(message = "`{Self}` does not keep the task on its CPU")]
pub unsafe trait Pinned {
    /// Returns the running CPU. C: `smp_processor_id()`.
    #[doc(alias = "smp_processor_id")]
    #[inline]
    fn cpu(&self) -> CpuId {
        CpuId::current()
    }
}

/// A proof that interrupts are disabled while it is borrowed, on PREEMPT_RT too.
///
/// # Safety
///
/// Every context that has a `&Self` must have interrupts disabled.
#[diagnostic::on_unimplemented(message = "`{Self}` does not keep interrupts away on every kernel")]
pub unsafe trait NoInterrupts: Pinned {
    /// Lends the proof that the context cannot be preempted.
    #[inline(always)]
    fn on_cpu(&self) -> &OnCpu {
        const {
            // SAFETY: Nothing preempts while interrupts are disabled, and the borrow keeps them so.
            &unsafe { OnCpu::assume() }
        }
    }
}

/// A proof for the `__this_cpu` operations that both read and write: any [`NoInterrupts`], or an [`OnCpu`].
///
/// An `OnCpu`, such as the argument of a cross-CPU call, does not show that interrupts are disabled. With
/// one, an operation stays atomic against them. For most that is the same instruction on x86-64.
#[diagnostic::on_unimplemented(
    message = "`{Self}` does not keep interrupts away on every kernel",
    note = "use `guard::disable_irqs()`, the argument of a cross-CPU call, or a `this_cpu` operation"
)]
pub trait Uninterrupted: Pinned + private::Strength {}

#[diagnostic::do_not_recommend]
impl<P: NoInterrupts> Uninterrupted for P {}
impl Uninterrupted for OnCpu {}

#[diagnostic::do_not_recommend]
impl<P: NoInterrupts> private::Strength for P {
    const INTERRUPTS_ARE_DISABLED: bool = true;
}

impl private::Strength for OnCpu {
    const INTERRUPTS_ARE_DISABLED: bool = false;
}

/// No other crate can name these.
mod private {
    /// The back ends of the locks whose holder cannot migrate.
    pub trait Spins: super::Backend {}

    pub trait Strength {
        const INTERRUPTS_ARE_DISABLED: bool;
    }
}
use private::Spins;

impl Spins for SpinLockBackend {}
impl Spins for RawSpinLockIrqBackend {}
impl_for_spinlock_irq!(Spins);

macro_rules! pinned {
    ($([$($generics:tt)*] $ty:ty),* $(,)?) => {$(
        // SAFETY: The table above says how each keeps the task on its CPU.
        unsafe impl<$($generics)*> Pinned for $ty {}
    )*};
}

pinned!(
    [] OnCpu,
    [] PreemptGuard,
    [] IrqGuard,
    [] LocalInterruptDisabled,
    [] SoftirqGuard,
    [] MigrateGuard,
    [B: Storage] BitSpinGuard<'_, B>,
    [P: Pinned] &P,
    [T: ?Sized, B: Spins] Guard<'_, T, B>,
    [B: GlobalLockBackend<Backend: Spins>] GlobalGuard<B>,
);

// SAFETY: It disables interrupts, and is not `Sync`.
unsafe impl NoInterrupts for IrqGuard {}

// SAFETY: The lock disables interrupts, and then its holder can make no cross-CPU call.
unsafe impl<T: ?Sized> NoInterrupts for Guard<'_, T, RawSpinLockIrqBackend> {}

// SAFETY: That is what it proves, and it is not `Sync`.
unsafe impl NoInterrupts for LocalInterruptDisabled {}

/// Keeps interrupts disabled until it is dropped. Do not sleep while you hold one.
///
/// # Invariants
///
/// The current context has called `irq_disable` once for this guard, which holds the result.
#[must_use = "interrupts are enabled again when the guard is dropped"]
pub struct IrqGuard(u32, NotThreadSafe);

/// Disables interrupts, in any context but an NMI. C: `local_irq_save()`.
///
/// Unlike the `kernel` crate's guard, this one exists before Linux 7.3 too.
#[doc(alias("local_irq_save", "local_irq_restore", "local_irq_disable"))]
#[inline(always)]
pub fn disable_irqs() -> IrqGuard {
    IrqGuard(Arch::irq_disable(), NotThreadSafe)
}

impl Deref for IrqGuard {
    type Target = OnCpu;

    #[inline(always)]
    fn deref(&self) -> &OnCpu {
        self.on_cpu()
    }
}

impl Drop for IrqGuard {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: `disable_irqs` made this guard, which is not `Send`, so the context is the same.
        unsafe { Arch::irq_enable(self.0) };
    }
}

/// Keeps softirqs disabled until it is dropped. Do not sleep while you hold one.
///
/// # Invariants
///
/// Except on PREEMPT_RT, the current context has called `softirq_disable` once for it.
#[must_use = "softirqs are enabled again when the guard is dropped"]
pub struct SoftirqGuard {
    #[cfg(CONFIG_PREEMPT_RT)]
    _pin: MigrateGuard,
    _here: NotThreadSafe,
}

/// Disables softirqs, in any context. C: `local_bh_disable()`.
///
/// On PREEMPT_RT softirqs run in tasks, which C's does not keep away either. There this only
/// disables migration; share data with a softirq through [`lock_bh`](crate::percpu::PerCpu::lock_bh).
#[doc(alias("local_bh_disable", "local_bh_enable"))]
#[inline(always)]
pub fn disable_softirqs() -> SoftirqGuard {
    #[cfg(not(CONFIG_PREEMPT_RT))]
    Arch::softirq_disable();
    SoftirqGuard {
        #[cfg(CONFIG_PREEMPT_RT)]
        _pin: disable_migration(),
        _here: NotThreadSafe,
    }
}

impl Drop for SoftirqGuard {
    #[inline(always)]
    fn drop(&mut self) {
        #[cfg(not(CONFIG_PREEMPT_RT))]
        // SAFETY: `disable_softirqs` made this guard, which is not `Send`, so the context is the same.
        unsafe {
            Arch::softirq_enable()
        };
    }
}

// The kernel exports these for modules, in which its header does not inline them.
extern "C" {
    fn migrate_disable();
    fn migrate_enable();
}

/// Keeps the task on its CPU until it is dropped. The task may sleep, and be preempted.
///
/// # Invariants
///
/// The current context has called `migrate_disable` once for this guard.
#[must_use = "the task can migrate again when the guard is dropped"]
pub struct MigrateGuard(NotThreadSafe);

/// Disables migration, in any context. C: `migrate_disable()`.
///
/// The CPU cannot go offline meanwhile, so do not wait for that, or for the
/// [hotplug lock](crate::smp::cpus_read_lock), while you hold the guard.
#[doc(alias("migrate_disable", "migrate_enable"))]
#[inline(always)]
pub fn disable_migration() -> MigrateGuard {
    // SAFETY: Any context may.
    unsafe { migrate_disable() };
    MigrateGuard(NotThreadSafe)
}

impl Drop for MigrateGuard {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: By the type's invariants; the guard is not `Send`, so the context is the same.
        unsafe { migrate_enable() };
    }
}
