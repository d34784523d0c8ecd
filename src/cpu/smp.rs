// SPDX-License-Identifier: GPL-2.0

//! The sets of CPUs, cross-CPU calls and the hotplug lock.
//!
//! A cross-CPU call runs its closure with interrupts disabled, and on another CPU in an IPI. So the
//! closure must be short and must not sleep, and the only lock between CPUs that it may take is a
//! [`RawSpinLockIrq`](crate::spinlock::RawSpinLockIrq).
//!
//! The caller waits until the closure has returned. The closure sees what the caller did before the
//! call, and afterwards the caller sees what the closure did.
//!
//! Waiting for another CPU with interrupts disabled, or in a softirq, hardirq or NMI, could
//! deadlock. In those contexts every cross-CPU call fails with `EDEADLK` and runs nothing.
//! Preemption may be disabled.
//!
//! One of a module's [duties](crate#duties) is to make no such call while it holds a spinlock that
//! is ever taken with interrupts disabled: a CPU that spins on that lock cannot answer the IPI.
//! That includes a plain `SpinLock` that some code takes while it holds a `SpinLockIrq`. As in C,
//! lockdep does not report it.
//!
//! # CPUs that are not possible
//!
//! A [`CpuId`] is any number below `nr_cpu_ids`, and `cpu_possible_mask` need not contain all of
//! those: it can have holes, and with `CONFIG_FORCE_NR_CPUS` it can end earlier. So a `CpuId` that
//! was made from a number, as by [`CpuId::from_u32`], can name a CPU that will never run and has no
//! per-CPU data. One that katomic returns, or passes to a closure, is always a possible CPU.
//!
//! A function that is given a CPU that is not possible fails with `ENXIO`, except for these:
//!
//! - [`PerCpu::remote`](crate::percpu::PerCpu::remote), a cell's
//!   [`PerCpu::read`](crate::percpu::PerCpu::read) and
//!   [`DynPerCpu::get_mut`](crate::percpu::DynPerCpu::get_mut) return `None`.
//! - [`Counter::read`](crate::counters::Counter::read) returns 0.
//! - [`PerCpu::lock_offline`](crate::percpu::PerCpu::lock_offline) fails with `EINVAL`.
//! - [`is_online`] returns `false`, and [`on_each_cpu_mask`] skips the CPU.
//!
//! # Examples
//!
//! ```
//! use katomic::prelude::*;
//!
//! let calls = Atomic::new(0usize);
//! smp::on_each_cpu(|_| calls.inc(Relaxed))?;
//! assert_eq!(calls.load(Relaxed), smp::online_cpus().count());
//!
//! for cpu in smp::online_cpus() {
//!     assert_eq!(smp::on_cpu(cpu, |here| here.cpu())?, cpu);
//! }
//! ```

use crate::{
    compat::would_deadlock,
    cpu::guard::OnCpu,
    ffi,
    sync::atomic::{atomic_load, Relaxed},
};
use core::ptr;
use kernel::{bindings, cpu::CpuId, cpumask::Cpumask, error::to_result, prelude::*};

pub use super::hotplug_lock::{cpus_read_lock, with_cpus_read_lock, CpusGuard};

const WORD_BITS: u32 = usize::BITS;

/// Whether this kernel's CPU masks fit into one word.
const IS_ONE_WORD: bool = bindings::NR_CPUS <= WORD_BITS;

// `mask_word` reads a mask as an array of words.
const _: () = assert!(
    size_of::<bindings::cpumask>()
        == size_of::<[usize; bindings::NR_CPUS.div_ceil(WORD_BITS) as usize]>()
);

/// Returns the word of one of the kernel's CPU masks that holds bit `nr`.
///
/// # Safety
///
/// `mask` must be one of the kernel's static masks, and `nr` must be below `nr_cpu_ids`.
#[inline(always)]
unsafe fn mask_word(mask: *mut bindings::cpumask, nr: u32) -> usize {
    let index = if IS_ONE_WORD { 0 } else { nr / WORD_BITS };
    // SAFETY: `nr` is below `nr_cpu_ids`, so the mask has that word. After boot the kernel changes
    // its static masks only atomically.
    unsafe { atomic_load(mask.cast::<usize>().add(index as usize), Relaxed) }
}

/// An iterator over the CPUs in one of the kernel's masks.
///
/// # Invariants
///
/// `mask` is one of the kernel's static masks. `left` is a copy of its word that starts at bit
/// `first`, without the bits that `next` has already returned.
struct Cpus {
    mask: *mut bindings::cpumask,
    first: u32,
    left: usize,
}

impl Cpus {
    /// # Safety
    ///
    /// `mask` must be one of the kernel's static masks.
    #[inline(always)]
    unsafe fn of(mask: *mut bindings::cpumask) -> Self {
        // SAFETY: The caller passes a static mask, and `nr_cpu_ids` is at least 1.
        let left = unsafe { mask_word(mask, 0) };
        // INVARIANT: `left` is the whole first word of the caller's static mask.
        Self {
            mask,
            first: 0,
            left,
        }
    }
}

impl Iterator for Cpus {
    type Item = CpuId;

    #[inline(always)]
    fn next(&mut self) -> Option<CpuId> {
        while self.left == 0 {
            let first = self.first.wrapping_add(WORD_BITS);
            if IS_ONE_WORD || first >= kernel::cpu::nr_cpu_ids() {
                return None;
            }
            self.first = first;
            // SAFETY: `self.mask` is a static mask, and `first` is below `nr_cpu_ids`.
            self.left = unsafe { mask_word(self.mask, first) };
        }
        let nr = self.first | self.left.trailing_zeros();
        self.left &= self.left.wrapping_sub(1);
        // SAFETY: The kernel's masks have no bit set at or above `nr_cpu_ids`.
        Some(unsafe { CpuId::from_u32_unchecked(nr) })
    }
}

/// Returns every CPU that is or may come online, in order. C: `for_each_possible_cpu()`.
#[doc(alias = "for_each_possible_cpu")]
#[inline(always)]
pub fn possible_cpus() -> impl Iterator<Item = CpuId> {
    // SAFETY: The argument is one of the kernel's static masks.
    unsafe { Cpus::of(&raw mut bindings::__cpu_possible_mask) }
}

/// Returns the CPUs that are online. C: `for_each_online_cpu()`.
///
/// The set can change at any time, unless the caller holds the [hotplug lock](cpus_read_lock).
#[doc(alias = "for_each_online_cpu")]
#[inline(always)]
pub fn online_cpus() -> impl Iterator<Item = CpuId> {
    // SAFETY: The argument is one of the kernel's static masks.
    unsafe { Cpus::of(&raw mut bindings::__cpu_online_mask) }
}

/// Returns the CPUs that are in the machine, online or not. C: `for_each_present_cpu()`.
#[doc(alias = "for_each_present_cpu")]
#[inline(always)]
pub fn present_cpus() -> impl Iterator<Item = CpuId> {
    // SAFETY: The argument is one of the kernel's static masks.
    unsafe { Cpus::of(&raw mut bindings::__cpu_present_mask) }
}

#[inline(always)]
pub(crate) fn is_possible(cpu: CpuId) -> bool {
    // SAFETY: The mask is a static one of the kernel's, and a `CpuId` is below `nr_cpu_ids`.
    let word = unsafe { mask_word(&raw mut bindings::__cpu_possible_mask, cpu.as_u32()) };
    (word >> (cpu.as_u32() % WORD_BITS)) & 1 != 0
}

/// Returns whether `cpu` is online, which may change at any time. C: `cpu_online()`.
#[doc(alias = "cpu_online")]
#[inline]
pub fn is_online(cpu: CpuId) -> bool {
    // SAFETY: The mask is a static one of the kernel's, and a `CpuId` is below `nr_cpu_ids`.
    let word = unsafe { mask_word(&raw mut bindings::__cpu_online_mask, cpu.as_u32()) };
    (word >> (cpu.as_u32() % WORD_BITS)) & 1 != 0
}

#[inline]
fn ensure_may_call() -> Result {
    // SAFETY: The function only reads the current context's state.
    unsafe { ffi::katomic_may_call_cpus() }
        .then_some(())
        .ok_or_else(would_deadlock)
}

/// # Safety
///
/// `mask` must be valid during the call.
unsafe fn call_many<F: Fn(&OnCpu) + Sync>(mask: *const bindings::cpumask, f: F) -> Result {
    /// # Safety
    ///
    /// `f` must point to a live `F`, and interrupts must be disabled.
    unsafe extern "C" fn run<F: Fn(&OnCpu) + Sync>(f: *mut c_void) {
        // SAFETY: The caller passes a live `F`, which any CPU may call because it is `Sync`.
        // Interrupts are disabled, so nothing preempts it.
        unsafe { (*f.cast::<F>())(&OnCpu::assume()) };
    }

    ensure_may_call()?;
    let info = ptr::from_ref(&f).cast_mut().cast();
    // SAFETY: The kernel calls `run` with interrupts disabled, and waits, so `f` outlives the
    // calls. It does not if this CPU's call panics, which the duties name.
    unsafe { bindings::on_each_cpu_cond_mask(None, Some(run::<F>), info, true, mask) };
    Ok(())
}

/// Runs `f` on every online CPU, this one included. C: `on_each_cpu()`.
pub fn on_each_cpu(f: impl Fn(&OnCpu) + Sync) -> Result {
    // SAFETY: The mask is static.
    unsafe { call_many(&raw const bindings::__cpu_online_mask, f) }
}

/// Runs `f` on the CPUs of `mask` that are online. C: `on_each_cpu_mask()`.
pub fn on_each_cpu_mask(mask: &Cpumask, f: impl Fn(&OnCpu) + Sync) -> Result {
    // SAFETY: The mask is borrowed during the call.
    unsafe { call_many(mask.as_raw(), f) }
}

/// Runs `f` on `cpu` and returns its result. C: `smp_call_function_single()`.
///
/// Fails with `ENXIO` if the CPU is offline or [not a possible
/// one](crate::smp#cpus-that-are-not-possible).
#[doc(alias = "smp_call_function_single")]
pub fn on_cpu<R: Send>(cpu: CpuId, f: impl FnOnce(&OnCpu) -> R + Send) -> Result<R> {
    /// # Safety
    ///
    /// `f` must point to a live `F` that nothing else uses, and interrupts must be disabled.
    unsafe extern "C" fn run<F: FnMut(&OnCpu) + Send>(f: *mut c_void) {
        // SAFETY: The caller passes a live `F` that nothing else uses, and this CPU may call it
        // because it is `Send`. Interrupts are disabled, so nothing preempts it.
        unsafe { (*f.cast::<F>())(&OnCpu::assume()) };
    }

    fn call<F: FnMut(&OnCpu) + Send>(cpu: CpuId, mut f: F) -> Result {
        let info = ptr::from_mut(&mut f).cast();
        #[allow(clippy::useless_conversion, reason = "it is an `int` before Linux 7.3")]
        let wait = true.into();
        // SAFETY: The kernel calls `run` at most once, with interrupts disabled, and waits for it.
        to_result(unsafe {
            bindings::smp_call_function_single(cpu.into(), Some(run::<F>), info, wait)
        })
    }

    ensure_may_call()?;
    let (mut f, mut result) = (Some(f), None);
    call(cpu, |here| result = f.take().map(|f| f(here)))?;
    result.ok_or(ENXIO)
}
