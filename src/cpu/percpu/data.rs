// SPDX-License-Identifier: GPL-2.0

//! What a per-CPU variable may hold.

use crate::{
    cpu::local::{LocalCell, Value},
    sync::{
        atomic::{Atomic, AtomicFlag, AtomicType},
        bitops::{Bitmap, DynBitmap},
    },
};
use core::{marker::PhantomData, ops::Deref};
use kernel::sync::{
    lock::{Backend, Lock},
    Arc,
};
use pin_init::{PinInit, Zeroable};

/// A type that a task may share with the interrupts, NMIs and other tasks of its CPU.
///
/// Disabling preemption does not stop interrupts or NMIs, so types such as `Cell` do not qualify.
/// [`per_cpu_struct!`](crate::per_cpu_struct) implements this trait for a struct, and [`Shared`]
/// wraps any `Sync` type.
///
/// # Safety
///
/// Nothing that `&Self` allows may cause undefined behaviour or lose an update if, between any two
/// instructions, another context on the same CPU uses the same value. It may deadlock, as taking a
/// `Mutex` in an interrupt handler does: which context may take a lock is one of the
/// [duties](crate#duties), as it is for a lock in a plain static.
#[diagnostic::on_unimplemented(
    message = "`{Self}` is not safe against interrupts, so it cannot be per-CPU data",
    note = "use a cell such as `LocalU32`, `Atomic`, `LocalLock`, `CopyCell`, `CStruct`, \
            an array, a `per_cpu_struct!`, or `Shared` around a `Sync` type"
)]
pub unsafe trait PerCpuData: Send {}

// SAFETY: Each operation of a cell is atomic with respect to everything that runs on its CPU.
unsafe impl<T: Value> PerCpuData for LocalCell<T> {}

// SAFETY: A shared array gives access only to shared elements, which are `PerCpuData`.
unsafe impl<T: PerCpuData, const N: usize> PerCpuData for [T; N] {}

// SAFETY: A shared slice gives access only to shared elements, which are `PerCpuData`.
unsafe impl<T: PerCpuData> PerCpuData for [T] {}

/// A type whose instances other CPUs may use. Every `Sync` type implements it, and no other can.
///
/// It stands in for `Sync` in bounds, so that the compiler's error can say what to do instead.
#[diagnostic::on_unimplemented(
    message = "only its own CPU may use a `{Self}`; read a cell with `read`, \
               and reach a `LocalLock` with `with_cpu`",
    note = "for the running CPU's instance, use `get_with(&guard)` or a `this_cpu` operation",
    note = "for data that every CPU changes, use `Atomic`, a lock or `Shared`",
    note = "in a struct, choose the field first: `VAR.field(Struct::name).remote(cpu)`"
)]
pub trait Remote: sealed::IsSync {}

#[diagnostic::do_not_recommend]
impl<T: Sync + ?Sized> Remote for T {}

mod sealed {
    #[diagnostic::on_unimplemented(
        message = "only its own CPU may use a `{Self}`; read a cell with `read`, \
                   and reach a `LocalLock` with `with_cpu`"
    )]
    pub trait IsSync {}

    #[diagnostic::do_not_recommend]
    impl<T: Sync + ?Sized> IsSync for T {}
}

macro_rules! sync_types {
    ($([$($generics:tt)*] $ty:ty),* $(,)?) => {$(
        // SAFETY: The type is `Sync`, so an interrupt handler could share it through a plain static
        // as well.
        unsafe impl<$($generics)*> PerCpuData for $ty where $ty: Sync {}
    )*};
}

sync_types!(
    [T: AtomicType] Atomic<T>,
    [] AtomicFlag,
    [] DynBitmap,
    [const BITS: usize, const WORDS: usize] Bitmap<BITS, WORDS>,
    [T: Send] Shared<T>,
    [T: Send + Sync + ?Sized] Arc<T>,
    [T: Send, B: Backend] Lock<T, B>,
);

/// Lets per-CPU data hold any `Sync` type, such as a constant, a timer or a struct of locks.
///
/// As for any other data, a lock in it that an interrupt handler takes must be a
/// [`RawSpinLockIrq`](crate::spinlock::RawSpinLockIrq). See the [duties](crate#duties).
#[repr(transparent)]
pub struct Shared<T>(pub T);

// SAFETY: The type is a transparent wrapper of a `T`, for which all zeros is valid.
unsafe impl<T: Zeroable> Zeroable for Shared<T> {}

impl<T> Shared<T> {
    /// Initialises the `T` in place, for [`DynPerCpu::pin_init`](super::DynPerCpu::pin_init).
    pub fn pin_init<E>(init: impl PinInit<T, E>) -> impl PinInit<Self, E> {
        // SAFETY: `Shared<T>` has the layout of `T`. The `T` is pinned whenever the wrapper is:
        // `Shared` has no `Drop`, and is `Unpin` only if `T` is.
        unsafe { pin_init::cast_pin_init(init) }
    }
}

impl<T> Deref for Shared<T> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        &self.0
    }
}

/// Names a field of type `F` in the struct `S`, for [`PerCpu::field`](super::PerCpu::field).
///
/// # Invariants
///
/// Every `S` has an aligned field of type `F` at `offset`.
pub struct Field<S, F> {
    offset: usize,
    _types: PhantomData<Exactly<(S, F)>>,
}

/// A marker for exactly the type `F`. It is invariant, so neither coercion nor subtyping can change
/// `F`.
#[doc(hidden)]
pub struct Exactly<F>(PhantomData<fn(F) -> F>);

impl<F> Exactly<F> {
    /// Returns the marker for the type that `_field` points to.
    pub fn of(_field: *const F) -> Self {
        Self(PhantomData)
    }
}

impl<S, F: PerCpuData> Field<S, F> {
    /// # Safety
    ///
    /// `S` must have a field at `OFFSET`, and `_type` must return the marker for that field's type.
    #[doc(hidden)]
    pub const unsafe fn new<const OFFSET: usize>(_type: fn(&S) -> Exactly<F>) -> Self {
        const {
            let aligned = align_of::<S>() >= align_of::<F>() && OFFSET & (align_of::<F>() - 1) == 0;
            assert!(aligned, "per-CPU structs cannot be packed");
        }
        // INVARIANT: The caller guarantees that the field is there, and its alignment was checked above.
        Self {
            offset: OFFSET,
            _types: PhantomData,
        }
    }

    #[inline(always)]
    pub(super) fn offset(self) -> usize {
        self.offset
    }
}

/// Defines a struct that can be [per-CPU data](crate::percpu).
///
/// Every field must be [`PerCpuData`](crate::percpu::PerCpuData). For each field, the struct gets
/// an associated constant of the same name, to pass to
/// [`PerCpu::field`](crate::percpu::PerCpu::field). A field that `#[cfg]` leaves out has no
/// constant.
///
/// If every field is [valid as zeros](crate::percpu::ValidAsZeros), so is the struct. Any code that
/// can name the struct can then create one of all zeros, even if the fields are private. So unsafe
/// code cannot assume that every value came from the struct's constructor.
///
/// Write a field's `#[cfg]` directly, not inside `cfg_attr`. In a struct that has one, the fields'
/// other attributes must be plain documentation, lint levels, `deprecated`, `cfg_attr` or `pin`. A
/// macro of your own must pass attributes on as `#[$($attribute:tt)*]`, because this macro cannot
/// look inside a `meta` fragment.
///
/// # Examples
///
/// ```
/// use katomic::prelude::*;
///
/// per_cpu_struct! {
///     struct Stats {
///         packets: Local,
///         #[cfg(CONFIG_XFRM)]
///         encrypted: Local,
///     }
/// }
///
/// define_per_cpu!(static STATS: Stats);
///
/// STATS.field(Stats::packets).this_cpu_inc();
/// assert_eq!(STATS.field(Stats::packets).sum(), 1);
/// ```
#[macro_export]
macro_rules! per_cpu_struct {
    (
        $(#[$meta:meta])*
        $vis:vis struct $name:ident {
            $($(#[$($attribute:tt)*])* $field_vis:vis $field:ident: $ty:ty),* $(,)?
        }
    ) => {
        $(#[$meta])*
        $vis struct $name {
            $($(#[$($attribute)*])* $field_vis $field: $ty),*
        }

        $crate::__per_cpu_fields! {
            $name $({ [$([$($attribute)*])*] $field_vis $field: $ty })*
        }
    };
}

/// Implements `PerCpuData` for a struct with these fields, and gives it their constants.
#[doc(hidden)]
#[macro_export]
macro_rules! __per_cpu_fields {
    // Of a field's attributes, only `cfg` applies to its constant. A macro cannot match "anything
    // but `cfg`", so the others are listed.
    ($name:ident $({
        [$([
            $(cfg $condition:tt)? $(cfg_attr $_cfg_attr:tt)? $(pin)? $(rustfmt::skip)?
            $(allow $_allow:tt)? $(expect $_expect:tt)? $(warn $_warn:tt)? $(deny $_deny:tt)?
            $(forbid $_forbid:tt)? $(doc)? $(deprecated)?
            $(($($_arguments:tt)*))? $(= $_text:literal)?
        ])*]
        $field_vis:vis $field:ident: $ty:ty
    })*) => {
        // SAFETY: A shared struct gives access only to its fields, and `Field::new` requires each
        // of them to be `PerCpuData`. The pattern below does not compile if the struct has any
        // other field, even if an attribute macro has replaced the struct.
        unsafe impl $crate::percpu::PerCpuData for $name {}

        // SAFETY: The answer is `true` only if all zeros is valid for each listed field, and the
        // pattern below shows that there are no other fields.
        unsafe impl $crate::percpu::StructOfFields for $name {
            type NeedsOnlyZeros = $crate::percpu::Answer<{
                use $crate::percpu::NotZero as _;
                let __katomic_all = !$crate::percpu::Probe::<$name>::ZEROABLE;
                $(
                    $($(#[cfg $condition])?)*
                    let __katomic_all = __katomic_all
                        && ($crate::percpu::Probe::<$ty>::ZEROABLE
                            || $crate::percpu::Probe::<$ty>::BY_FIELDS);
                )*
                __katomic_all
            }>;
        }

        const _: fn(&$name) = |$name { $($($(#[cfg $condition])?)* $field: _),* }| ();

        #[allow(dead_code, non_upper_case_globals, clippy::let_and_return)]
        impl $name {$(
            $($(#[cfg $condition])?)*
            #[doc = $crate::__private::concat!(
                "Names the field `", $crate::__private::stringify!($field), "`."
            )]
            $field_vis const $field: $crate::percpu::Field<$name, $ty> = {
                // Without the `let`, the expected type `$ty` could coerce the field's real type.
                let type_of = |value: &$name| {
                    let exactly = $crate::percpu::Exactly::of(&raw const value.$field);
                    exactly
                };
                const __OFFSET: usize = $crate::__private::offset_of!($name, $field);
                // SAFETY: The offset and the type are those of the same field.
                unsafe { $crate::percpu::Field::new::<__OFFSET>(type_of) }
            };
        )*}
    };
    // If a field has an attribute that is not listed above, all attributes are ignored here, so the
    // struct compiles only if no `cfg` leaves a field out.
    ($name:ident $({ $_attributes:tt $field_vis:vis $field:ident: $ty:ty })*) => {
        $crate::__per_cpu_fields! { $name $({ [] $field_vis $field: $ty })* }
    };
}
