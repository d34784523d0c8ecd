// SPDX-License-Identifier: GPL-2.0

//! The back end for architectures that have no assembly here. Each primitive calls the kernel's own
//! C, except that a relaxed load or store is a volatile access wherever C's is no more than that.

use super::{
    compiler_barrier, instrument::INSTRUMENTED, Arch, Barriers, Bits, CpuInt, Int, Mode, Once, Op,
    Order, Preempt, Slot, ThisCpu, Word,
};
use crate::ffi;
use kernel::{
    bindings,
    macros::paste,
    static_assert,
    sync::atomic::{Acquire, Atomic, AtomicType, Full, Relaxed, Release},
};

// An `Order` goes to `ffi/generic.c` as a number.
static_assert!(Order::OneCpu as u32 == ffi::katomic_order_KATOMIC_ONE_CPU);
static_assert!(Order::Relaxed as u32 == ffi::katomic_order_KATOMIC_RELAXED);
static_assert!(Order::Acquire as u32 == ffi::katomic_order_KATOMIC_ACQUIRE);
static_assert!(Order::Release as u32 == ffi::katomic_order_KATOMIC_RELEASE);
static_assert!(Order::Full as u32 == ffi::katomic_order_KATOMIC_FULL);

#[inline(always)]
fn kernel_atomic<T: AtomicType>(slot: &Slot<T>) -> &Atomic<T> {
    // SAFETY: A `Slot` is valid for atomic access while it is borrowed.
    unsafe { Atomic::from_ptr(slot.as_ptr()) }
}

/// Runs a relaxed operation. In the mode `OneCpu` it adds compiler barriers, because an operation
/// on a `local_t` must be one even if the C function is inlined.
#[inline(always)]
fn relaxed<M: Mode, R>(op: impl FnOnce() -> R) -> R {
    if M::ORDER != Order::OneCpu {
        return op();
    }
    compiler_barrier();
    let result = op();
    compiler_barrier();
    result
}

/// Calls a method of the `kernel` crate's `Atomic` with the ordering `$mode`.
macro_rules! ordered_method {
    ($mode:ty, $slot:ident.$name:ident($($arg:expr),*)) => {
        match <$mode>::ORDER {
            Order::Acquire => kernel_atomic($slot).$name($($arg,)* Acquire),
            Order::Release => kernel_atomic($slot).$name($($arg,)* Release),
            Order::Full => kernel_atomic($slot).$name($($arg,)* Full),
            _ => relaxed::<$mode, _>(|| kernel_atomic($slot).$name($($arg,)* Relaxed)),
        }
    };
}

/// Whether C's relaxed loads and stores are no more than one plain instruction.
const PLAIN_ONCE: bool = !INSTRUMENTED && !cfg!(all(CONFIG_ARM64, CONFIG_LTO));

/// Defines `Word::load` and `Word::store`.
///
/// `$fits` is the `cfg` condition under which the type is no wider than a register.
macro_rules! load_and_store {
    ($fits:meta) => {
        #[inline(always)]
        fn load<M: Mode>(slot: &Slot<Self>) -> Self {
            match M::ORDER {
                Order::Acquire => kernel_atomic(slot).load(Acquire),
                #[cfg($fits)]
                _ if PLAIN_ONCE => Self::read_once(slot),
                _ => kernel_atomic(slot).load(Relaxed),
            }
        }

        #[inline(always)]
        fn store<M: Mode>(slot: &Slot<Self>, new: Self) {
            match M::ORDER {
                Order::Release => kernel_atomic(slot).store(new, Release),
                #[cfg($fits)]
                _ if PLAIN_ONCE => Self::write_once(slot, new),
                _ => kernel_atomic(slot).store(new, Relaxed),
            }
        }
    };
}

/// Implements `Word` for an 8-bit or 16-bit type with the functions of `ffi/generic.c`.
macro_rules! impl_subword {
    ($ty:ty, unsigned: $unsigned:ty,
     load: $load:ident, store: $store:ident, xchg: $xchg:ident, cmpxchg: $cmpxchg:ident) => {
        impl Word for $ty {
            #[inline(always)]
            fn load<M: Mode>(slot: &Slot<Self>) -> Self {
                if PLAIN_ONCE && M::ORDER != Order::Acquire {
                    return Self::read_once(slot);
                }
                // SAFETY: A `Slot` is valid for atomic access, and C accesses only that many bytes.
                unsafe { ffi::$load(slot.as_ptr().cast(), M::ORDER as i32) as Self }
            }

            #[inline(always)]
            fn store<M: Mode>(slot: &Slot<Self>, new: Self) {
                if PLAIN_ONCE && M::ORDER != Order::Release {
                    return Self::write_once(slot, new);
                }
                // SAFETY: A `Slot` is valid for atomic access, and C accesses only that many bytes.
                unsafe { ffi::$store(slot.as_ptr().cast(), new as $unsigned, M::ORDER as i32) }
            }

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and C accesses only that many bytes.
                unsafe {
                    ffi::$xchg(slot.as_ptr().cast(), new as $unsigned, M::ORDER as i32) as Self
                }
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                let (old, new) = (old as $unsigned, new as $unsigned);
                // SAFETY: A `Slot` is valid for atomic access, and C accesses only that many bytes.
                unsafe { ffi::$cmpxchg(slot.as_ptr().cast(), old, new, M::ORDER as i32) as Self }
            }
        }
    };
}
impl_subword!(i8, unsigned: u8,
    load: katomic_load8, store: katomic_store8, xchg: katomic_xchg8, cmpxchg: katomic_cmpxchg8);
impl_subword!(i16, unsigned: u16,
    load: katomic_load16, store: katomic_store16, xchg: katomic_xchg16, cmpxchg: katomic_cmpxchg16);

impl Int for i8 {}
impl Int for i16 {}

/// Calls `$emit` with C's name and the operand for `$op`.
macro_rules! select {
    ($op:ident, $emit:ident) => {
        match $op {
            Op::Add(_) | Op::Sub(_) | Op::Inc | Op::Dec => $emit!(add, $op.apply(0)),
            Op::And(v) => $emit!(and, v),
            Op::AndNot(v) => $emit!(andnot, v),
            Op::Or(v) => $emit!(or, v),
            Op::Xor(v) => $emit!(xor, v),
        }
    };
}

/// Implements `Word` and `Int` for `$ty` with the C functions whose names begin with `prefix`.
/// `fits` is the `cfg` condition under which the type is no wider than a register.
macro_rules! impl_int {
    ($ty:ty, prefix: $c:ident, fits: $fits:meta) => {
        impl Word for $ty {
            load_and_store!($fits);

            #[inline(always)]
            fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
                ordered_method!(M, slot.xchg(new))
            }

            #[inline(always)]
            fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
                ordered_method!(M, slot.cmpxchg(old, new)).unwrap_or_else(|found| found)
            }
        }

        impl Int for $ty {
            #[inline(always)]
            fn fetch<M: Mode>(slot: &Slot<Self>, op: Op<Self>) -> (Self, Self) {
                let p = slot.as_ptr().cast();
                macro_rules! with {
                    ($name:ident, $v:expr) => {
                        paste!(match M::ORDER {
                            Order::Acquire => bindings::[<$c _fetch_ $name _acquire>]($v, p),
                            Order::Release => bindings::[<$c _fetch_ $name _release>]($v, p),
                            Order::Full => bindings::[<$c _fetch_ $name>]($v, p),
                            _ => relaxed::<M, _>(|| bindings::[<$c _fetch_ $name _relaxed>]($v, p)),
                        })
                    };
                }
                // SAFETY: A `Slot` is valid for atomic access, and C's type has the same layout.
                let old = unsafe { select!(op, with) };
                (old, op.apply(old))
            }

            #[inline(always)]
            fn modify<M: Mode>(slot: &Slot<Self>, op: Op<Self>) {
                macro_rules! with {
                    ($name:ident, $v:expr) => {
                        paste!(bindings::[<$c _ $name>]($v, slot.as_ptr().cast()))
                    };
                }
                // SAFETY: A `Slot` is valid for atomic access, and C's type has the same layout.
                relaxed::<M, _>(|| unsafe { select!(op, with) });
            }

            // This calls C, because architectures differ in what they do with the most negative
            // value.
            #[inline(always)]
            fn dec_if_positive(slot: &Slot<Self>) -> Self {
                // SAFETY: A `Slot` is valid for atomic access, and C's type has the same layout.
                unsafe { paste!(bindings::[<$c _dec_if_positive>](slot.as_ptr().cast())) }
            }
        }
    };
}
impl_int!(i32, prefix: atomic, fits: all());
impl_int!(i64, prefix: atomic64, fits: CONFIG_64BIT);

macro_rules! barriers {
    ($($name:ident => $c:path),*) => {$(
        #[inline(always)]
        fn $name() {
            // SAFETY: Each of these functions is only a barrier or a pause, and changes no state.
            unsafe { $c() };
        }
    )*};
}

impl Barriers for Arch {
    barriers!(
        virt_mb => ffi::katomic_virt_mb,
        virt_rmb => ffi::katomic_virt_rmb,
        virt_wmb => ffi::katomic_virt_wmb,
        mb => ffi::katomic_mb,
        rmb => ffi::katomic_rmb,
        wmb => ffi::katomic_wmb,
        dma_mb => ffi::katomic_dma_mb,
        dma_rmb => ffi::katomic_dma_rmb,
        dma_wmb => ffi::katomic_dma_wmb,
        relax => bindings::cpu_relax,
        mb_after_spinlock => ffi::katomic_smp_mb__after_spinlock,
        mb_before_atomic => ffi::katomic_smp_mb__before_atomic,
        mb_after_atomic => ffi::katomic_smp_mb__after_atomic
    );
}

impl Bits for Arch {}

impl Preempt for Arch {}

impl ThisCpu for Arch {
    #[inline(always)]
    fn relocate(addr: usize) -> usize {
        // SAFETY: The function only reads the running CPU's offset.
        addr.wrapping_add(unsafe { ffi::katomic_this_cpu_offset() })
    }

    // On some architectures per-CPU memory is beyond the reach of a module's PC-relative
    // addressing, so the compiler must load the address rather than compute it.
    #[inline(always)]
    fn address<T>(handle: &*mut T) -> usize {
        // SAFETY: A reference is valid for reads.
        unsafe { core::ptr::read_volatile(handle) }.expose_provenance()
    }
}

impl CpuInt for i8 {}
impl CpuInt for i16 {}
impl CpuInt for i32 {}
impl CpuInt for i64 {}
