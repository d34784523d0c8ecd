// SPDX-License-Identifier: GPL-2.0

//! Cache-line alignment.

use super::{PerCpu, PerCpuData};
use core::ops::{Deref, DerefMut};
use pin_init::{PinInit, Zeroable};

/// Gives a field or an instance cache lines of its own. C: `____cacheline_aligned`.
///
/// Use it for per-CPU data that other CPUs write. A `PerCpu<CacheAligned<T>>` dereferences to a
/// `PerCpu<T>`, so it has the same methods.
///
/// # Examples
///
/// ```
/// use katomic::{percpu::CacheAligned, prelude::*};
///
/// define_per_cpu!(static HOT: CacheAligned<LocalU32> = CacheAligned(LocalU32::new(0)));
///
/// HOT.this_cpu_inc();
/// assert_eq!(HOT.sum(), 1);
/// assert_eq!(core::ptr::from_ref(HOT.get_with(&guard::disable_preemption())).addr() % 64, 0);
/// ```
#[doc(alias(
    "____cacheline_aligned",
    "DEFINE_PER_CPU_ALIGNED",
    "DEFINE_PER_CPU_SHARED_ALIGNED"
))]
#[derive(Debug, Default)]
#[repr(C, align(64))]
#[cfg_attr(any(CONFIG_X86_L1_CACHE_SHIFT = "7", CONFIG_PPC64), repr(align(128)))]
#[cfg_attr(any(CONFIG_ARM_L1_CACHE_SHIFT = "7", CONFIG_PPC_47x), repr(align(128)))]
#[cfg_attr(CONFIG_S390, repr(align(256)))]
pub struct CacheAligned<T>(pub T);

// `repr(align)` takes only a literal, so it cannot use the kernel's constant. An alignment that is
// larger than a cache line does no harm.
const _: () = assert!(
    align_of::<CacheAligned<u8>>() >= kernel::bindings::SMP_CACHE_BYTES as usize,
    "this kernel's cache lines are larger than the alignment of `CacheAligned`"
);

// SAFETY: A `&CacheAligned<T>` gives access only to a `&T`, and `T` is `PerCpuData`.
unsafe impl<T: PerCpuData> PerCpuData for CacheAligned<T> {}

// SAFETY: All zeros is a valid `T`, and the rest of the struct is padding.
unsafe impl<T: Zeroable> Zeroable for CacheAligned<T> {}

impl<T> CacheAligned<T> {
    /// Initialises the `T` in place, for [`DynPerCpu::pin_init`](super::DynPerCpu::pin_init).
    pub fn pin_init<E>(init: impl PinInit<T, E>) -> impl PinInit<Self, E> {
        // SAFETY: The `T` is at offset 0, and the rest is padding. It is pinned whenever the
        // wrapper is: `CacheAligned` has no `Drop`, and is `Unpin` only if `T` is.
        unsafe { pin_init::cast_pin_init(init) }
    }
}

impl<T> Deref for CacheAligned<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T> DerefMut for CacheAligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        &mut self.0
    }
}

impl<T: PerCpuData> Deref for PerCpu<CacheAligned<T>> {
    type Target = PerCpu<T>;

    #[inline(always)]
    fn deref(&self) -> &PerCpu<T> {
        // SAFETY: Both `PerCpu` types are `repr(C)` and hold only a per-CPU address, and each
        // `CacheAligned<T>` has its `T` at offset 0.
        unsafe { &*core::ptr::from_ref(self).cast() }
    }
}
