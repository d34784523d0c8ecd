// SPDX-License-Identifier: GPL-2.0

//! Guards that keep a task on its CPU, and the traits that let an operation ask for one.
//!
#![cfg_attr(doc, doc = include_str!("../../../docs/guards.md"))]

mod preempt;

pub use preempt::{disable_preemption, OnCpu, PreemptGuard};

use crate::{
    arch::{Arch, Interrupts},
    compat::{impl_for_spinlock_irq, LocalInterruptDisabled},
    sync::{
        bitops::{BitSpinGuard, BitStorage},
        spinlock::RawSpinLockIrqBackend,
    },
};
use core::ops::Deref;
use kernel::{
    cpu::CpuId,
    sync::lock::{spinlock::SpinLockBackend, Backend, GlobalGuard, GlobalLockBackend, Guard},
    types::NotThreadSafe,
};

/// A guard that keeps the current context on its CPU for as long as it is borrowed.
///
/// # Safety
///
/// A context that has a `&Self` must not be able to migrate. That holds for a spinlock's guard
/// although it is `Sync`: its holder cannot sleep, so the only other context to which it can pass
/// a reference is a cross-CPU call, which cannot migrate either.
#[diagnostic::on_unimplemented(message = "`{Self}` does not keep the task on its CPU")]
pub unsafe trait Pinned {
    /// Returns the running CPU. C: `smp_processor_id()`.
    #[doc(alias = "smp_processor_id")]
    #[inline]
    fn cpu(&self) -> CpuId {
        CpuId::current()
    }
}

/// A guard that keeps interrupts disabled for as long as it is borrowed, on PREEMPT_RT too.
///
/// # Safety
///
/// Every context that has a `&Self` must have interrupts disabled.
#[diagnostic::on_unimplemented(message = "`{Self}` does not keep interrupts away on every kernel")]
pub unsafe trait NoInterrupts: Pinned {
    /// Returns the proof that the context cannot be preempted.
    #[inline(always)]
    fn on_cpu(&self) -> &OnCpu {
        const {
            // SAFETY: The result borrows `self`, so interrupts stay disabled while it lives, and
            // nothing preempts a context that has interrupts disabled.
            &unsafe { OnCpu::assume() }
        }
    }
}

/// What the `__this_cpu` operations that both read and write accept: any [`NoInterrupts`] guard,
/// or an [`OnCpu`].
///
/// An `OnCpu` does not show that interrupts are disabled. So when an operation is given one, it
/// uses the form that is atomic against interrupts. On x86-64 that is mostly the same instruction.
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

/// The back end of a lock whose holder cannot migrate, so that its guard is [`Pinned`].
///
/// These are the back ends of `SpinLock`, `SpinLockIrq` and
/// [`RawSpinLockIrq`](crate::spinlock::RawSpinLockIrq). No other crate can implement this trait.
pub trait SpinningBackend: Backend + private::Sealed {}

/// No other crate can name these, so none can implement the public traits that require them.
mod private {
    pub trait Sealed {}

    pub trait Strength {
        const INTERRUPTS_ARE_DISABLED: bool;
    }
}
use private::Sealed;

impl Sealed for SpinLockBackend {}
impl Sealed for RawSpinLockIrqBackend {}
impl_for_spinlock_irq!(Sealed);

impl SpinningBackend for SpinLockBackend {}
impl SpinningBackend for RawSpinLockIrqBackend {}
impl_for_spinlock_irq!(SpinningBackend);

macro_rules! pinned {
    ($([$($generics:tt)*] $ty:ty),* $(,)?) => {$(
        // SAFETY: While one of these is borrowed, its context has interrupts, softirqs, preemption
        // or migration disabled. On PREEMPT_RT a spinlock and a softirq guard disable migration.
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
    [B: BitStorage] BitSpinGuard<'_, B>,
    [P: Pinned] &P,
    [T: ?Sized, B: SpinningBackend] Guard<'_, T, B>,
    [B: GlobalLockBackend<Backend: SpinningBackend>] GlobalGuard<B>,
);

// SAFETY: Interrupts are disabled while the guard lives, and it is not `Sync`, so only the context
// that disabled them can borrow it.
unsafe impl NoInterrupts for IrqGuard {}

// SAFETY: The holder of this lock has interrupts disabled. So it can neither sleep nor make a
// cross-CPU call, and cannot lend the guard to another context.
unsafe impl<T: ?Sized> NoInterrupts for Guard<'_, T, RawSpinLockIrqBackend> {}

// SAFETY: The `kernel` crate guarantees that interrupts are disabled while this guard lives, and it
// is not `Sync`.
unsafe impl NoInterrupts for LocalInterruptDisabled {}

/// Keeps interrupts disabled until it is dropped. Do not sleep while you hold one.
///
/// # Invariants
///
/// The current context has called `irq_disable` once for this guard, and the first field is what
/// that call returned.
#[must_use = "interrupts are enabled again when the guard is dropped"]
pub struct IrqGuard(u32, NotThreadSafe);

/// Disables interrupts, in any context but an NMI. C: `local_irq_save()`.
///
/// Unlike the `kernel` crate's guard, this one exists before Linux 7.3 too.
#[doc(alias("local_irq_save", "local_irq_restore", "local_irq_disable"))]
#[inline(always)]
pub fn disable_irqs() -> IrqGuard {
    // INVARIANT: The field is the result of this one call.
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
/// The current context has called `softirq_disable` once for this guard.
#[must_use = "softirqs are enabled again when the guard is dropped"]
pub struct SoftirqGuard {
    #[cfg(CONFIG_PREEMPT_RT)]
    _pin: MigrateGuard,
    _here: NotThreadSafe,
}

/// Disables softirqs, in any context. C: `local_bh_disable()`.
///
/// On PREEMPT_RT it disables migration, raises `softirq_count()` and enters an RCU read-side
/// critical section, as C's function does. So no softirq runs in the holder, even if that calls C
/// which enables softirqs. But the holder can be preempted by another task that runs softirqs. To
/// share data with a softirq on every kernel, use [`lock_bh`](crate::percpu::PerCpu::lock_bh).
///
/// With `CONFIG_PREEMPT_RT_NEEDS_BH_LOCK`, an option for testing, it only disables migration. C's
/// function then takes a lock, which a guard that is dropped in atomic context could not release.
#[doc(alias("local_bh_disable", "local_bh_enable"))]
#[inline(always)]
pub fn disable_softirqs() -> SoftirqGuard {
    #[cfg(CONFIG_PREEMPT_RT)]
    let _pin = disable_migration();
    Arch::softirq_disable();
    // INVARIANT: `softirq_disable` has just been called.
    SoftirqGuard {
        #[cfg(CONFIG_PREEMPT_RT)]
        _pin,
        _here: NotThreadSafe,
    }
}

impl Drop for SoftirqGuard {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: `disable_softirqs` made this guard, which is not `Send`, so the context is the same.
        // On PREEMPT_RT, `_pin` is dropped only after this.
        unsafe { Arch::softirq_enable() };
    }
}

// These are inline in the kernel itself, which exports them as functions for modules.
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
/// The CPU cannot go offline meanwhile, and an attempt blocks all other CPU hotplug until it can.
/// So do not sleep for long while you hold the guard, and do not wait for the
/// [hotplug lock](crate::smp::cpus_read_lock).
#[doc(alias("migrate_disable", "migrate_enable"))]
#[inline(always)]
pub fn disable_migration() -> MigrateGuard {
    // SAFETY: `migrate_disable()` has no preconditions and does not sleep.
    unsafe { migrate_disable() };
    // INVARIANT: `migrate_disable` has just been called.
    MigrateGuard(NotThreadSafe)
}

impl Drop for MigrateGuard {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: `disable_migration` called `migrate_disable()` for this guard, which is not
        // `Send`, so the task is the same.
        unsafe { migrate_enable() };
    }
}
