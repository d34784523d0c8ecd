// SPDX-License-Identifier: GPL-2.0

//! Which per-CPU data can start as all zeros.
//!
//! `per_cpu_struct!` cannot implement `Zeroable`, because that would conflict with an
//! implementation that its user has written or derived. Instead it uses [`Probe`] to find out
//! whether the struct lacks that trait although all its fields are valid as zeros, and records the
//! answer in [`StructOfFields`]. So at most one implementation of [`ValidAsZeros`] applies to a
//! type, and the compiler infers which.

use super::CacheAligned;
use core::marker::PhantomData;
use pin_init::Zeroable;

/// A type for which all zeros is a valid value.
///
/// That is any `Zeroable` type, a [`per_cpu_struct!`](crate::per_cpu_struct) whose fields are all
/// valid as zeros, or an array of such structs. The compiler always infers `How`, which only keeps
/// the implementations for those cases from overlapping.
///
/// # Safety
///
/// All zeros must be a valid value of the type.
#[diagnostic::on_unimplemented(
    message = "`{Self}` cannot start as all zeros",
    note = "give it an initial value, or make each of its fields `Zeroable`"
)]
pub unsafe trait ValidAsZeros<How> {}

/// Returns a value of all zeros. Use it for the remaining fields in a static variable's
/// initialiser.
///
/// # Examples
///
/// ```
/// use katomic::{percpu, prelude::*};
///
/// per_cpu_struct! {
///     struct Poller { budget: LocalU32, polls: LocalU32, drops: [LocalU32; 8] }
/// }
/// define_per_cpu! {
///     static POLLER: Poller = Poller { budget: LocalU32::new(64), ..percpu::zeroed() }
/// }
///
/// assert_eq!(POLLER.field(Poller::budget).this_cpu_read(), 64);
/// assert_eq!(POLLER.field(Poller::polls).sum(), 0);
/// ```
pub const fn zeroed<T: ValidAsZeros<How>, How>() -> T {
    // SAFETY: All zeros is a valid `T`.
    unsafe { core::mem::zeroed() }
}

/// The `How` of a type that is valid as zeros but is not `Zeroable`.
pub struct ByFields;

/// A `bool` as a type.
pub struct Answer<const YES: bool>;

/// A type that consists of other per-CPU data.
///
/// # Safety
///
/// `NeedsOnlyZeros` may be `Answer<true>` only if all zeros is a valid value of the type.
pub unsafe trait StructOfFields {
    /// Whether it is valid as zeros although it is not `Zeroable`.
    type NeedsOnlyZeros;
}

// SAFETY: `Zeroable` guarantees that all zeros is a valid `T`.
#[diagnostic::do_not_recommend]
unsafe impl<T: Zeroable> ValidAsZeros<()> for T {}

// SAFETY: `StructOfFields` allows `Answer<true>` only if all zeros is a valid `T`.
#[diagnostic::do_not_recommend]
unsafe impl<T: StructOfFields<NeedsOnlyZeros = Answer<true>>> ValidAsZeros<ByFields> for T {}

// SAFETY: An array consists of its elements, so it is valid as zeros if they are.
unsafe impl<T: StructOfFields, const N: usize> StructOfFields for [T; N] {
    type NeedsOnlyZeros = T::NeedsOnlyZeros;
}

// SAFETY: The struct is a `T` and padding, so it is valid as zeros if `T` is.
unsafe impl<T: StructOfFields> StructOfFields for CacheAligned<T> {
    type NeedsOnlyZeros = T::NeedsOnlyZeros;
}

/// Tells a macro which traits a concrete type implements. If `T` meets the bound of an `impl`
/// below, that constant is `true`. Otherwise the name resolves to the constant of [`NotZero`],
/// which is `false`.
pub struct Probe<T>(PhantomData<T>);

#[allow(missing_docs)]
impl<T: Zeroable> Probe<T> {
    pub const ZEROABLE: bool = true;
}

#[allow(missing_docs)]
impl<T: ValidAsZeros<ByFields>> Probe<T> {
    pub const BY_FIELDS: bool = true;
}

#[allow(missing_docs)]
pub trait NotZero {
    const ZEROABLE: bool = false;
    const BY_FIELDS: bool = false;
}

impl<T> NotZero for Probe<T> {}
