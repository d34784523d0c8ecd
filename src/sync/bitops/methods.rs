// SPDX-License-Identifier: GPL-2.0

//! The operations on single bits, as macros that expand in the `impl` of each bitmap type.

/// What the macros' expansions need in scope.
pub(super) mod prelude {
    pub(in crate::sync::bitops) use crate::{
        arch::{Arch, BitOp, Bits, Slot},
        sync::{
            atomic::{Acquire, Full, Relaxed, Release},
            bitops::index::with_bit,
        },
    };
}

macro_rules! atomic_methods {
    () => {
        /// Sets the bit.
        ///
        /// C: `set_bit()`. Ordering: none.
        #[inline(always)]
        pub fn set_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<()> {
            with_bit(self, nr, Slot::for_store::<Relaxed>, |bit| {
                Arch::modify(bit, BitOp::Set)
            })
        }

        /// Clears the bit.
        ///
        /// C: `clear_bit()`. Ordering: none.
        #[inline(always)]
        pub fn clear_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<()> {
            with_bit(self, nr, Slot::for_store::<Relaxed>, |bit| {
                Arch::modify(bit, BitOp::Clear)
            })
        }

        /// Sets or clears the bit.
        ///
        /// C: `assign_bit()`. Ordering: none.
        #[inline(always)]
        pub fn assign_bit<I: BitIndex<Self>>(&self, nr: I, value: bool) -> I::Checked<()> {
            if value {
                self.set_bit(nr)
            } else {
                self.clear_bit(nr)
            }
        }

        /// Flips the bit.
        ///
        /// C: `change_bit()`. Ordering: none.
        #[inline(always)]
        pub fn change_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<()> {
            with_bit(self, nr, Slot::for_store::<Relaxed>, |bit| {
                Arch::modify(bit, BitOp::Change)
            })
        }

        /// Returns the bit.
        ///
        /// C: `test_bit()`. Ordering: none.
        #[inline(always)]
        pub fn test_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<bool> {
            with_bit(self, nr, Slot::for_load, |bit| {
                Arch::test::<Relaxed, _>(bit)
            })
        }

        /// Returns the bit.
        ///
        /// C: `test_bit_acquire()`. Ordering: acquire.
        #[inline(always)]
        pub fn test_bit_acquire<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<bool> {
            with_bit(self, nr, Slot::for_load, |bit| {
                Arch::test::<Acquire, _>(bit)
            })
        }

        /// Sets the bit and returns its old value.
        ///
        /// C: `test_and_set_bit()`. Ordering: full, even if it was set already.
        #[inline(always)]
        pub fn test_and_set_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<bool> {
            with_bit(self, nr, Slot::for_update::<Full>, |bit| {
                Arch::test_and_modify(bit, BitOp::Set)
            })
        }

        /// Clears the bit and returns its old value.
        ///
        /// C: `test_and_clear_bit()`. Ordering: full, even if it was clear already.
        #[inline(always)]
        pub fn test_and_clear_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<bool> {
            with_bit(self, nr, Slot::for_update::<Full>, |bit| {
                Arch::test_and_modify(bit, BitOp::Clear)
            })
        }

        /// Flips the bit and returns its old value.
        ///
        /// C: `test_and_change_bit()`. Ordering: full.
        #[inline(always)]
        pub fn test_and_change_bit<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<bool> {
            with_bit(self, nr, Slot::for_update::<Full>, |bit| {
                Arch::test_and_modify(bit, BitOp::Change)
            })
        }

        /// Sets the bit and returns its old value, so `false` means that the caller now holds the
        /// lock.
        ///
        /// C: `test_and_set_bit_lock()`. Ordering: acquire on success, none on failure.
        #[inline(always)]
        pub fn test_and_set_bit_lock<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<bool> {
            with_bit(self, nr, Slot::for_update::<Acquire>, |bit| Arch::lock(bit))
        }

        /// Clears the bit, which releases the lock.
        ///
        /// C: `clear_bit_unlock()`. Ordering: release.
        #[inline(always)]
        pub fn clear_bit_unlock<I: BitIndex<Self>>(&self, nr: I) -> I::Checked<()> {
            with_bit(self, nr, Slot::for_store::<Release>, |bit| {
                Arch::unlock(bit)
            })
        }
    };
}

macro_rules! exclusive_methods {
    () => {
        /// Sets the bit, not atomically.
        ///
        /// C: `__set_bit()`. Ordering: none.
        #[inline(always)]
        pub fn __set_bit<I: BitIndex<Self>>(&mut self, nr: I) -> I::Checked<()> {
            with_bit(
                self,
                nr,
                |word| word.for_plain_write(false),
                // SAFETY: `self` owns its words or has exclusive access to them, so `&mut self`
                // excludes every other access to this word.
                |bit| unsafe { Arch::modify_exclusive(bit, BitOp::Set) },
            )
        }

        /// Clears the bit, not atomically.
        ///
        /// C: `__clear_bit()`. Ordering: none.
        #[inline(always)]
        pub fn __clear_bit<I: BitIndex<Self>>(&mut self, nr: I) -> I::Checked<()> {
            with_bit(
                self,
                nr,
                |word| word.for_plain_write(false),
                // SAFETY: `self` owns its words or has exclusive access to them, so `&mut self`
                // excludes every other access to this word.
                |bit| unsafe { Arch::modify_exclusive(bit, BitOp::Clear) },
            )
        }

        /// Flips the bit, not atomically.
        ///
        /// C: `__change_bit()`. Ordering: none.
        #[inline(always)]
        pub fn __change_bit<I: BitIndex<Self>>(&mut self, nr: I) -> I::Checked<()> {
            with_bit(
                self,
                nr,
                |word| word.for_plain_write(false),
                // SAFETY: `self` owns its words or has exclusive access to them, so `&mut self`
                // excludes every other access to this word.
                |bit| unsafe { Arch::modify_exclusive(bit, BitOp::Change) },
            )
        }

        /// Sets the bit, not atomically, and returns its old value.
        ///
        /// C: `__test_and_set_bit()`. Ordering: none.
        #[inline(always)]
        pub fn __test_and_set_bit<I: BitIndex<Self>>(&mut self, nr: I) -> I::Checked<bool> {
            with_bit(
                self,
                nr,
                |word| word.for_plain_write(true),
                // SAFETY: `self` owns its words or has exclusive access to them, so `&mut self`
                // excludes every other access to this word.
                |bit| unsafe { Arch::test_and_modify_exclusive(bit, BitOp::Set) },
            )
        }

        /// Clears the bit, not atomically, and returns its old value.
        ///
        /// C: `__test_and_clear_bit()`. Ordering: none.
        #[inline(always)]
        pub fn __test_and_clear_bit<I: BitIndex<Self>>(&mut self, nr: I) -> I::Checked<bool> {
            with_bit(
                self,
                nr,
                |word| word.for_plain_write(true),
                // SAFETY: `self` owns its words or has exclusive access to them, so `&mut self`
                // excludes every other access to this word.
                |bit| unsafe { Arch::test_and_modify_exclusive(bit, BitOp::Clear) },
            )
        }

        /// Flips the bit, not atomically, and returns its old value.
        ///
        /// C: `__test_and_change_bit()`. Ordering: none.
        #[inline(always)]
        pub fn __test_and_change_bit<I: BitIndex<Self>>(&mut self, nr: I) -> I::Checked<bool> {
            with_bit(
                self,
                nr,
                |word| word.for_plain_write(true),
                // SAFETY: `self` owns its words or has exclusive access to them, so `&mut self`
                // excludes every other access to this word.
                |bit| unsafe { Arch::test_and_modify_exclusive(bit, BitOp::Change) },
            )
        }
    };
}
