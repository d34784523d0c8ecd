// SPDX-License-Identifier: GPL-2.0

//! Loads, stores and exchanges of one naturally aligned word.

use super::{Arch, Barriers, Long};
use core::{cell::UnsafeCell, ptr};
use kernel::{
    ffi::c_void,
    sync::atomic::ordering::{Full, Ordering, OrderingType, Relaxed},
};

/// What an operation guarantees. All but `OneCpu` are the kernel's orderings.
///
/// The generic back end passes these to C as an `enum katomic_order`, which has the same values.
#[derive(Clone, Copy, PartialEq)]
pub enum Order {
    /// Unordered, and atomic only against code that runs on the same CPU.
    OneCpu,
    Relaxed,
    Acquire,
    Release,
    Full,
}

/// An [`Order`] as a type, so that only the chosen instruction sequence is compiled.
pub trait Mode {
    const ORDER: Order;
}

impl<O: Ordering> Mode for O {
    const ORDER: Order = match O::TYPE {
        OrderingType::Relaxed => Order::Relaxed,
        OrderingType::Acquire => Order::Acquire,
        OrderingType::Release => Order::Release,
        OrderingType::Full => Order::Full,
    };
}

/// The mode of the `local_t` and per-CPU operations, which selects [`Order::OneCpu`].
pub(crate) struct OneCpu;

impl Mode for OneCpu {
    const ORDER: Order = Order::OneCpu;
}

/// Memory that is only ever accessed atomically while it is shared.
///
/// A `&Slot<T>` is what makes the primitives safe functions: it points to a live, aligned and
/// writable `T` whose every concurrent access is a marked one in the kernel's memory model.
#[repr(transparent)]
pub struct Slot<T>(UnsafeCell<T>);

impl<T> Slot<T> {
    #[inline(always)]
    pub(crate) const fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    #[inline(always)]
    pub(crate) const fn as_ptr(&self) -> *mut T {
        self.0.get()
    }
}

/// The loads, stores and exchanges that a back end provides for each width.
pub trait Word: Copy + PartialEq {
    fn load<M: Mode>(slot: &Slot<Self>) -> Self;

    /// A relaxed load for the places where C has a plain access and not `READ_ONCE()`.
    ///
    /// It need not preserve address dependencies, so arm64 does not make it an acquire under LTO.
    #[inline(always)]
    fn load_plain(slot: &Slot<Self>) -> Self {
        Self::load::<Relaxed>(slot)
    }

    fn store<M: Mode>(slot: &Slot<Self>, new: Self);

    /// Stores `new` and returns what it replaced.
    fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self;

    /// Stores `new` if it finds `old`, and returns what it found. Never fails spuriously.
    fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self;

    /// Like `cmpxchg`, but leaves what it found in `old` and returns whether it stored.
    #[inline(always)]
    fn try_cmpxchg<M: Mode>(slot: &Slot<Self>, old: &mut Self, new: Self) -> bool {
        let found = Self::cmpxchg::<M>(slot, *old, new);
        if found != *old {
            super::cold();
            *old = found;
            return false;
        }
        true
    }

    /// Stores, and orders that before every later access.
    #[inline(always)]
    fn store_mb(slot: &Slot<Self>, new: Self) {
        if cfg!(katomic_backend = "x86_64") {
            Self::xchg::<Full>(slot, new);
        } else {
            Self::store::<Relaxed>(slot, new);
            Arch::virt_mb();
        }
    }

    /// Loads until `done` accepts the value, which it returns. `M` is `Relaxed` or `Acquire`.
    #[inline(always)]
    fn spin_until<M: Mode>(slot: &Slot<Self>, mut done: impl FnMut(Self) -> bool) -> Self {
        loop {
            let value = Self::load::<Relaxed>(slot);
            if done(value) {
                // The control dependency already orders the load before later stores, so a read
                // barrier is enough to make it an acquire.
                match M::ORDER {
                    Order::Acquire if cfg!(CONFIG_SMP) => Arch::virt_rmb(),
                    Order::Acquire => super::compiler_barrier(),
                    _ => (),
                }
                return value;
            }
            Arch::relax();
        }
    }

    /// Stores `next(value)` in a compare-and-exchange loop, unless `next` returns `None`.
    ///
    /// Returns the value that `next` saw last: in `Ok` if it was replaced, and otherwise in `Err`.
    #[inline(always)]
    fn update<M: Mode>(
        slot: &Slot<Self>,
        mut next: impl FnMut(Self) -> Option<Self>,
    ) -> Result<Self, Self> {
        let mut old = Self::load::<Relaxed>(slot);
        loop {
            let Some(new) = next(old) else {
                return Err(old);
            };
            if Self::try_cmpxchg::<M>(slot, &mut old, new) {
                return Ok(old);
            }
        }
    }
}

#[inline(always)]
fn as_long(slot: &Slot<*const c_void>) -> &Slot<Long> {
    // SAFETY: A pointer and a `long` have the same size and alignment, and only the back end
    // accesses the memory through the result.
    unsafe { &*ptr::from_ref(slot).cast() }
}

// The casts expose and recover provenance, which a transmutation would lose.
impl Word for *const c_void {
    #[inline(always)]
    fn spin_until<M: Mode>(slot: &Slot<Self>, mut done: impl FnMut(Self) -> bool) -> Self {
        Long::spin_until::<M>(as_long(slot), |value| done(value as Self)) as Self
    }

    #[inline(always)]
    fn load<M: Mode>(slot: &Slot<Self>) -> Self {
        Long::load::<M>(as_long(slot)) as Self
    }

    #[inline(always)]
    fn store<M: Mode>(slot: &Slot<Self>, new: Self) {
        Long::store::<M>(as_long(slot), new as Long);
    }

    #[inline(always)]
    fn xchg<M: Mode>(slot: &Slot<Self>, new: Self) -> Self {
        Long::xchg::<M>(as_long(slot), new as Long) as Self
    }

    #[inline(always)]
    fn cmpxchg<M: Mode>(slot: &Slot<Self>, old: Self, new: Self) -> Self {
        Long::cmpxchg::<M>(as_long(slot), old as Long, new as Long) as Self
    }
}
