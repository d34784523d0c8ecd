// SPDX-License-Identifier: GPL-2.0

//! The traits that say what an `Atomic` may hold, for a `kernel` crate whose own cover fewer types.
//!
//! Rust does not let us implement that crate's traits for `bool` or a pointer, nor add those beside a
//! blanket `impl`. So these have the same names and items, and replace them.

use kernel::ffi::c_void;

mod private {
    pub trait Sealed {}
}

/// A primitive on which the operations work. This trait is sealed.
pub trait AtomicImpl: Copy + private::Sealed {
    /// The type of what arithmetic adds to it.
    type Delta;
}

/// A type that an `Atomic` can hold.
///
/// # Safety
///
/// - `Self` must have the size and alignment of `Repr`.
/// - Each value must be a valid `Repr`, which is the same value again when it is read as `Self`.
/// - A value must be safe to move to another context, as one that is `Send` or a raw pointer is.
pub unsafe trait AtomicType: Copy {
    /// The primitive that stands for it.
    type Repr: AtomicImpl;
}

/// A type to which an `Atomic` can add an `Rhs`.
///
/// # Safety
///
/// The wrapping sum and difference of a valid `Self` and any converted `Rhs` must be a valid `Self`.
pub unsafe trait AtomicAdd<Rhs = Self>: AtomicType {
    /// Converts what is added.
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
        // SAFETY: Each is a `bool`, a number or a thin pointer with the layout of its `Repr`, for
        // which every bit pattern is valid.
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
