// SPDX-License-Identifier: GPL-2.0

//! Copies of the `kernel` crate's traits that say what an `Atomic` may hold, for kernels whose own
//! traits do not cover `bool`, `i8`, `i16` and pointers.
//!
//! Rust's orphan rule forbids implementing that crate's traits for the missing types. Nor can a
//! trait of ours have both a blanket `impl` over the kernel's trait and an `impl` for `bool`. So
//! these traits replace the kernel's, with the same names and items.

use kernel::ffi::c_void;

mod private {
    pub trait Sealed {}
}

/// A primitive on which the operations work. This trait is sealed.
pub trait AtomicImpl: Copy + private::Sealed {
    /// The type of the operand that arithmetic adds to this primitive.
    type Delta;
}

/// A type that an `Atomic` can hold.
///
/// # Safety
///
/// - `Self` must have the size and alignment of `Repr`.
/// - Transmuting any value to `Repr` must be valid, and transmuting it back must give the same
///   value.
/// - A value must be safe to move to another context, as one that is `Send` or a raw pointer is.
pub unsafe trait AtomicType: Copy {
    /// The primitive as which the value is stored.
    type Repr: AtomicImpl;
}

/// A type to which an `Atomic` can add an `Rhs`.
///
/// # Safety
///
/// Adding any result of `rhs_into_delta` to a valid `Self`, or subtracting it, with wrapping, must
/// give a valid `Self`.
pub unsafe trait AtomicAdd<Rhs = Self>: AtomicType {
    /// Converts the operand to the type that the primitive adds.
    fn rhs_into_delta(rhs: Rhs) -> <Self::Repr as AtomicImpl>::Delta;
}

macro_rules! primitives {
    ($($ty:ty: $delta:ty),*) => {$(
        impl private::Sealed for $ty {}

        impl AtomicImpl for $ty {
            type Delta = $delta;
        }
    )*};
}
primitives!(i8: i8, i16: i16, i32: i32, i64: i64, *const c_void: isize);

macro_rules! types {
    ($([$($generics:tt)*] $ty:ty as $repr:ty),*) => {$(
        // SAFETY: Each type is a `bool`, an integer or a thin pointer, so it is `Send` or a raw
        // pointer. It has the layout of its `Repr`, and every bit pattern is a valid `Repr`.
        unsafe impl<$($generics)*> AtomicType for $ty {
            type Repr = $repr;
        }
    )*};
}
types!([] bool as i8, [] i8 as i8, [] i16 as i16);
types!([T] *const T as *const c_void, [T] *mut T as *const c_void);

macro_rules! integers {
    ($($ty:ty as $repr:ty),*) => {$(
        types!([] $ty as $repr);
        kernel::static_assert!(size_of::<$ty>() == size_of::<$repr>());
        kernel::static_assert!(align_of::<$ty>() == align_of::<$repr>());

        // SAFETY: Every bit pattern is a valid integer.
        unsafe impl AtomicAdd for $ty {
            #[inline(always)]
            fn rhs_into_delta(rhs: Self) -> $repr {
                rhs as $repr
            }
        }
    )*};
}
integers!(i32 as i32, u32 as i32, i64 as i64, u64 as i64);
#[cfg(CONFIG_64BIT)]
integers!(isize as i64, usize as i64);
#[cfg(not(CONFIG_64BIT))]
integers!(isize as i32, usize as i32);
