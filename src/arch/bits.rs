// SPDX-License-Identifier: GPL-2.0

//! Operations on one bit of a bitmap.

use super::{Int, Long, Mode, Op, Order, Slot, Word};
use core::marker::PhantomData;
use kernel::sync::atomic::{Acquire, Full, Relaxed, Release};

const WORD_BITS: usize = Long::BITS as usize;

/// Tells a back end whether a bit number is known at compile time.
pub trait Position {
    /// Whether `NR` is the number of the bit.
    const IS_CONST: bool;
    /// The number of the bit if it is a constant, else 0.
    const NR: usize;
}

#[derive(Clone, Copy)]
pub(crate) enum BitOp {
    Set,
    Clear,
    Change,
}

/// One bit of a bitmap.
///
/// # Invariants
///
/// - `base.add(nr / WORD_BITS)` is a valid `&'a Slot<Long>`.
/// - If `P::IS_CONST`, `nr` is `P::NR`.
pub(crate) struct BitRef<'a, P> {
    pub(super) base: *mut Long,
    pub(super) nr: usize,
    _borrow: PhantomData<(&'a Slot<Long>, P)>,
}

impl<'a, P: Position> BitRef<'a, P> {
    /// # Safety
    ///
    /// The word that holds bit `nr` of the bitmap at `base` must be a valid `Slot<Long>` for `'a`.
    /// If `P::IS_CONST`, `nr` must be `P::NR`.
    #[inline(always)]
    pub(crate) unsafe fn new(base: *mut Long, nr: usize) -> Self {
        // INVARIANT: The caller guarantees both.
        Self {
            base,
            nr,
            _borrow: PhantomData,
        }
    }

    #[inline(always)]
    pub(crate) fn word(&self) -> &'a Slot<Long> {
        // SAFETY: `new` requires the word that holds bit `nr` to be a valid `Slot` for `'a`.
        unsafe { &*self.base.add(self.nr / WORD_BITS).cast() }
    }

    #[inline(always)]
    pub(super) fn mask(&self) -> Long {
        1 << (self.nr % WORD_BITS)
    }

    #[inline(always)]
    pub(super) fn op(&self, op: BitOp) -> Op<Long> {
        match op {
            BitOp::Set => Op::Or(self.mask()),
            BitOp::Clear => Op::AndNot(self.mask()),
            BitOp::Change => Op::Xor(self.mask()),
        }
    }

    /// Reads the bit with a load of its word.
    #[inline(always)]
    pub(super) fn load<M: Mode>(&self) -> bool {
        let word = match M::ORDER {
            Order::Acquire => Long::load::<M>(self.word()),
            _ => Long::load_plain(self.word()),
        };
        (word >> (self.nr % WORD_BITS)) & 1 != 0
    }

    /// Applies `op` with a read-modify-write of the word, and returns the bit's old value.
    #[inline(always)]
    pub(super) fn fetch<M: Mode>(&self, op: BitOp) -> bool {
        Long::fetch::<M>(self.word(), self.op(op)).0 & self.mask() != 0
    }

    /// Applies `op` with plain accesses, and returns the bit's old value.
    ///
    /// # Safety
    ///
    /// Nothing else may access the word meanwhile.
    #[inline(always)]
    pub(super) unsafe fn fetch_plain(&self, op: BitOp) -> bool {
        // SAFETY: A `Slot` is live, aligned and writable, and the caller guarantees that nothing
        // else accesses this one meanwhile.
        let word = unsafe { &mut *self.word().as_ptr() };
        let old = *word;
        *word = self.op(op).apply(old);
        old & self.mask() != 0
    }
}

/// The bit operations. The provided methods derive them from the atomic operations on a `long`.
pub(crate) trait Bits {
    /// Returns how many bits of a word are set.
    #[inline(always)]
    fn weight(word: usize) -> usize {
        word.count_ones() as usize
    }

    #[inline(always)]
    fn test<M: Mode, P: Position>(bit: BitRef<'_, P>) -> bool {
        bit.load::<M>()
    }

    #[inline(always)]
    fn modify<P: Position>(bit: BitRef<'_, P>, op: BitOp) {
        Long::modify::<Relaxed>(bit.word(), bit.op(op));
    }

    /// Applies `op`, and returns the bit's old value. It always writes, so it is fully ordered even
    /// when the bit keeps its value.
    #[inline(always)]
    fn test_and_modify<P: Position>(bit: BitRef<'_, P>, op: BitOp) -> bool {
        bit.fetch::<Full>(op)
    }

    /// C's `test_and_set_bit_lock()`: returns the bit's old value, so `true` means failure.
    ///
    /// A failed attempt need not be ordered. So this reads the bit first, and does not take the
    /// cache line away from the lock's holder if the bit is set.
    #[inline(always)]
    fn lock<P: Position>(bit: BitRef<'_, P>) -> bool {
        Long::load::<Relaxed>(bit.word()) & bit.mask() != 0 || bit.fetch::<Acquire>(BitOp::Set)
    }

    #[inline(always)]
    fn unlock<P: Position>(bit: BitRef<'_, P>) {
        bit.fetch::<Release>(BitOp::Clear);
    }

    /// # Safety
    ///
    /// Nothing else may access the bit's word meanwhile.
    #[inline(always)]
    unsafe fn modify_exclusive<P: Position>(bit: BitRef<'_, P>, op: BitOp) {
        // SAFETY: The caller guarantees that nothing else accesses the bit's word meanwhile.
        unsafe { bit.fetch_plain(op) };
    }

    /// # Safety
    ///
    /// Nothing else may access the bit's word meanwhile.
    #[inline(always)]
    unsafe fn test_and_modify_exclusive<P: Position>(bit: BitRef<'_, P>, op: BitOp) -> bool {
        // SAFETY: The caller guarantees that nothing else accesses the bit's word meanwhile.
        unsafe { bit.fetch_plain(op) }
    }
}
