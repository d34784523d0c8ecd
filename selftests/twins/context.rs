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
    // SAFETY: The driver passes only numbers of bits in the bitmap.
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
    // SAFETY: Both are one `long` that is only accessed atomically.
    unsafe { &*v.as_ptr().cast() }
}

/// Returns a closure that sets each bit that it is given in `mask`.
#[inline(always)]
pub(crate) fn add_to(mask: &mut isize) -> impl FnMut(Found<'_, BitWord>) + '_ {
    move |bit| *mask |= 1 << bit.index()
}

macro_rules! through_pointer {
    ($call:expr) => {
        // SAFETY: The driver passes an aligned operand that nothing else uses.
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
    // SAFETY: The driver passes a per-CPU address that outlives the call.
    unsafe { PerCpuRef::from_raw(v) }
}

#[inline(always)]
pub(crate) fn lock() -> &'static SpinLock<()> {
    extern "C" {
        #[allow(improper_ctypes)]
        static mut twin_lock: bindings::spinlock_t;
    }
    // SAFETY: It is a static spinlock that the driver initialises.
    unsafe { SpinLock::from_raw(&raw mut twin_lock) }
}

/// The operand and the word after it.
#[inline(always)]
pub(crate) fn pair<T>(v: &T) -> &[T; 2] {
    // SAFETY: The driver passes an operand in the middle of its memory.
    unsafe { &*core::ptr::from_ref(v).cast() }
}

#[inline(always)]
pub(crate) fn per_cpu_pair<T: Value>(
    v: *mut LocalCell<T>,
) -> PerCpuRef<'static, [LocalCell<T>; 2]> {
    // SAFETY: As for `per_cpu` and `pair`.
    unsafe { PerCpuRef::from_raw(v.cast()) }
}

pub(crate) struct Undisturbed;

// SAFETY: The driver disables migration.
unsafe impl guard::Pinned for Undisturbed {}

// SAFETY: The rows use it only on the driver's own memory, which no interrupt touches.
unsafe impl guard::NoInterrupts for Undisturbed {}

#[allow(non_upper_case_globals)]
pub(crate) const irqs: &Undisturbed = &Undisturbed;

/// True, but it depends on the value, and the compiler must keep the loop that asks.
#[inline(always)]
pub(crate) fn stop<T: TryInto<i64>>(value: T) -> bool {
    let mut yes = usize::from(value.try_into().unwrap_or(0) as u8) | 1;
    // SAFETY: The template is a comment.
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

/// What a search returns.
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
