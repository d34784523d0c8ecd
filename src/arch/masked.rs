// SPDX-License-Identifier: GPL-2.0

//! The `this_cpu` operations of the back ends on which C disables interrupts around a plain update.

/// Implements `CpuInt` with a load and a store. `ThisCpu::pinned` must keep every interrupt away.
macro_rules! impl_masked_cpu_int {
    ($($ty:ty),*) => {$(
        impl CpuInt for $ty {
            #[inline(always)]
            fn cpu_modify(addr: CpuAddr<'_, Self>, op: Op<Self>) {
                Arch::pinned(|| Self::raw_modify(addr, op));
            }

            #[inline(always)]
            fn cpu_add_return(addr: CpuAddr<'_, Self>, v: Self) -> Self {
                Arch::pinned(|| Self::raw_replace(addr, |old| Some(old.wrapping_add(v))))
                    .wrapping_add(v)
            }

            #[inline(always)]
            fn cpu_xchg(addr: CpuAddr<'_, Self>, new: Self) -> Self {
                Arch::pinned(|| Self::raw_replace(addr, |_| Some(new)))
            }

            #[inline(always)]
            fn cpu_cmpxchg(addr: CpuAddr<'_, Self>, old: Self, new: Self) -> Self {
                Arch::pinned(|| Self::raw_replace(addr, |found| (found == old).then_some(new)))
            }
        }
    )*};
}

pub(super) use impl_masked_cpu_int;
