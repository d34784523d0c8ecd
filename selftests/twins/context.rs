// SPDX-License-Identifier: GPL-2.0

//! What the generated rows need in scope.

pub(crate) use katomic::{
    atomic::{atomic_load, atomic_store, cmpxchg, xchg},
    atomic::{Acquire, Atomic, AtomicFlag, Full, Relaxed, Release},
    barrier,
    bitops::Bit,
    guard,
    local::LocalCell,
    refcount::RefcountExt,
    wait::{self, Sleep},
};
pub(crate) use kernel::sync::Refcount;

use crate::BITMAP_BITS;
use core::{num::Wrapping, ops::Add};
use katomic::{
    bitops::{BitWord, Found},
    local::Value,
    percpu::PerCpuRef,
};
use kernel::{bindings, sync::SpinLock};

pub(crate) type Bits = katomic::bitmap!(BITMAP_BITS);

#[inline(always)]
pub(crate) fn valid_bit(nr: isize) -> usize {
    // SAFETY: `make_input` in driver.c gives a bitmap row only numbers below `BITMAP_BITS`.
    unsafe { core::hint::assert_unchecked((nr as usize) < BITMAP_BITS) };
    nr as usize
}

/// Bit `nr` as a search would return it, without the search.
#[inline(always)]
pub(crate) fn found(v: &Bits, nr: usize) -> Found<'_, Bits> {
    const { assert!(size_of::<Found<'_, Bits>>() == size_of::<(&Bits, usize)>()) };
    // SAFETY: `nr` is in range. A `Found` has the same two fields as the tuple, and rustc lays both
    // out alike. Rust does not promise that, but each twin test of a `Found` checks it.
    unsafe { core::mem::transmute((v, nr)) }
}

#[inline(always)]
pub(crate) fn as_bits(v: &Atomic<isize>) -> &BitWord {
    // SAFETY: `Atomic<isize>` and `BitWord` are both one `long` that is only accessed atomically,
    // and the result borrows from `v`.
    unsafe { &*v.as_ptr().cast() }
}

/// Returns a closure that sets each bit that it is given in `mask`.
#[inline(always)]
pub(crate) fn add_to(mask: &mut isize) -> impl FnMut(Found<'_, BitWord>) + '_ {
    move |bit| *mask |= 1 << bit.index()
}

macro_rules! through_pointer {
    ($call:expr) => {
        // SAFETY: driver.c passes a valid, aligned operand that nothing else uses meanwhile.
        unsafe { $call }
    };
}
pub(crate) use through_pointer;

/// The closure for `try_update` that adds `i` unless it finds `unless`.
#[inline(always)]
pub(crate) fn sum_unless<T: Copy + PartialEq>(i: T, unless: T) -> impl Fn(T) -> Option<T>
where
    Wrapping<T>: Add<Output = Wrapping<T>>,
{
    move |old| (old != unless).then(|| (Wrapping(old) + Wrapping(i)).0)
}

#[inline(always)]
pub(crate) fn per_cpu<T: Value>(v: *mut LocalCell<T>) -> PerCpuRef<'static, LocalCell<T>> {
    // SAFETY: driver.c passes an aligned address in its `alloc_percpu` arena, which it frees only
    // after the last row has returned.
    unsafe { PerCpuRef::from_raw(v) }
}

#[inline(always)]
pub(crate) fn lock() -> &'static SpinLock<()> {
    extern "C" {
        #[allow(improper_ctypes)]
        static mut twin_lock: bindings::spinlock_t;
    }
    // SAFETY: driver.c defines `twin_lock` with `DEFINE_SPINLOCK`, so it is initialised and static.
    unsafe { SpinLock::from_raw(&raw mut twin_lock) }
}

/// Returns the operand and the word after it as an array.
#[inline(always)]
pub(crate) fn pair<T>(v: &T) -> &[T; 2] {
    // SAFETY: driver.c passes an operand in the middle of its `struct memory`, so another
    // initialised `T` follows it.
    unsafe { &*core::ptr::from_ref(v).cast() }
}

#[inline(always)]
pub(crate) fn per_cpu_pair<T: Value>(
    v: *mut LocalCell<T>,
) -> PerCpuRef<'static, [LocalCell<T>; 2]> {
    // SAFETY: driver.c passes an address in the middle of its `alloc_percpu` arena, so a second
    // cell follows. It frees the arena only after the last row has returned.
    unsafe { PerCpuRef::from_raw(v.cast()) }
}

/// Stands in for a guard, at no cost, so that a row's machine code is only its operation.
pub(crate) struct Undisturbed;

// SAFETY: `twins_run` in driver.c runs every row under `migrate_disable()`.
unsafe impl guard::Pinned for Undisturbed {}

// SAFETY: The rows use this only on the arena of driver.c, which no interrupt handler touches.
unsafe impl guard::NoInterrupts for Undisturbed {}

#[allow(non_upper_case_globals)]
pub(crate) const irqs: &Undisturbed = &Undisturbed;

/// A wait's condition. It is always true, but the compiler cannot tell, so it keeps the loop.
#[inline(always)]
pub(crate) fn stop<T: TryInto<i64>>(value: T) -> bool {
    let mut yes = usize::from(value.try_into().unwrap_or(0) as u8) | 1;
    // SAFETY: The template is only a comment, so no instruction runs.
    unsafe { core::arch::asm!("/* {} */", inout(reg) yes, options(nomem, nostack)) };
    yes != 0
}

/// As `stop`, for pointers too.
macro_rules! stop_at {
    () => {
        |value| stop(value as isize)
    };
}
pub(crate) use stop_at;

/// Converts the result of a search to the number that C's search returns.
pub(crate) trait Answer {
    fn in_c(self) -> isize;
}

impl Answer for usize {
    #[inline(always)]
    fn in_c(self) -> isize {
        self as isize
    }
}

impl Answer for Option<Found<'_, Bits>> {
    #[inline(always)]
    fn in_c(self) -> isize {
        self.map_or(BITMAP_BITS, |bit| bit.index()) as isize
    }
}
