// SPDX-License-Identifier: GPL-2.0

//! What a [`LocalCell`](super::LocalCell) can hold.

use crate::arch::{CpuInt, Long};

/// Converts a value to and from the integer on which the back end operates. No other crate can name
/// this trait, which seals [`Value`].
pub trait Repr: Copy {
    /// The back end's integer of the same size and alignment.
    type Word: CpuInt;

    fn into_word(self) -> Self::Word;

    /// `word` must come from `into_word`, or from an operation that a cell of this type offers.
    fn from_word(word: Self::Word) -> Self;
}

/// A type that a [`LocalCell`](super::LocalCell) can hold: an integer of up to 64 bits, `bool` or a
/// raw pointer.
pub trait Value: Repr {}

/// The [`Value`]s that have `and` and `or`: the integers and `bool`.
pub trait Logic: Value {}

/// The [`Value`]s that have arithmetic: the integers.
pub trait Arithmetic: Logic + Default {}

/// The [`Value`]s that have arithmetic and can be negative: the signed integers.
pub trait SignedArithmetic: Arithmetic {}

macro_rules! impl_value {
    ($([$($generic:ident)?] $ty:ty as $word:ty),*) => {$(
        impl<$($generic)?> Repr for $ty {
            type Word = $word;

            #[inline(always)]
            fn into_word(self) -> $word {
                self as $word
            }

            #[inline(always)]
            fn from_word(word: $word) -> Self {
                word as Self
            }
        }

        impl<$($generic)?> Value for $ty {}
    )*};
}

macro_rules! impl_integer {
    ($($signed:ty, $unsigned:ty as $word:ty;)*) => {$(
        impl_value!([] $signed as $word, [] $unsigned as $word);
        impl Logic for $signed {}
        impl Logic for $unsigned {}
        impl Arithmetic for $signed {}
        impl Arithmetic for $unsigned {}
        impl SignedArithmetic for $signed {}
    )*};
}

impl_integer! {
    i8, u8 as i8;
    i16, u16 as i16;
    i32, u32 as i32;
    i64, u64 as i64;
    isize, usize as Long;
}

// The `as` casts expose a pointer's provenance when it is stored, and recover it when it is loaded.
impl_value!([T] *mut T as Long, [T] *const T as Long);

impl Repr for bool {
    type Word = i8;

    #[inline(always)]
    fn into_word(self) -> i8 {
        self.into()
    }

    #[inline(always)]
    fn from_word(word: i8) -> Self {
        word != 0
    }
}

impl Value for bool {}
impl Logic for bool {}
