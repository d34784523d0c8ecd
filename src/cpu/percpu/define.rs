// SPDX-License-Identifier: GPL-2.0

//! Static per-CPU variables.

use super::{PerCpu, PerCpuData};
use core::cell::UnsafeCell;

// `scripts/link.sh` refuses a module whose variables take more than this. A kernel with a larger
// reserve does no harm.
#[cfg(CONFIG_MODULES)]
const _: () = assert!(
    kernel::bindings::PERCPU_MODULE_RESERVE >= 8 << 10,
    "this kernel's PERCPU_MODULE_RESERVE is smaller than katomic assumes"
);

/// The initial value of a static variable, which the kernel copies for each CPU.
///
/// Its address is the variable's per-CPU address, which must not be dereferenced on an SMP kernel.
#[repr(transparent)]
pub struct Template<T>(UnsafeCell<T>);

// SAFETY: The type gives no access to its content.
unsafe impl<T> Sync for Template<T> {}

impl<T: PerCpuData> Template<T> {
    /// Wraps the initial value.
    pub const fn new(value: T) -> Self {
        const {
            assert!(
                align_of::<T>() <= kernel::page::PAGE_SIZE,
                "a per-CPU variable cannot be aligned to more than a page"
            );
        }
        Self(UnsafeCell::new(value))
    }

    /// Returns the per-CPU variable whose initial value is at `this`.
    ///
    /// # Safety
    ///
    /// `this` must point to a static in the per-CPU section, which either C defines or a Rust
    /// constant initialises. Other code must access its instances only in ways that `PerCpu<T>`
    /// allows.
    pub const unsafe fn variable(this: *const Self) -> PerCpu<T> {
        // SAFETY: The address of such a static is a per-CPU address, and each CPU has a copy.
        unsafe { PerCpu::new(this.cast_mut().cast()) }
    }
}

/// Defines a static [`PerCpu`](crate::percpu::PerCpu) variable. C: `DEFINE_PER_CPU()`.
///
/// Each CPU's instance starts as the given constant, or [as zeros](crate::percpu::zeroed) if there
/// is none. Like any static, it is never dropped.
///
/// The kernel reserves 8 KiB for the static per-CPU variables of all modules together, and a module
/// that needs more than that by itself does not build for an SMP kernel. Put large data in a
/// [`DynPerCpu`](crate::percpu::DynPerCpu). Built-in code has no such limit.
///
/// With `#[no_mangle]` or `#[export_name]`, the symbol is the per-CPU variable itself, so C can
/// declare it with `DECLARE_PER_CPU()`. C must then access it only in ways that safe Rust could.
/// Write the attribute directly: this macro cannot find it inside a `cfg_attr`, or in a `meta`
/// fragment that another macro passes on.
///
/// # Examples
///
/// ```
/// use katomic::prelude::*;
///
/// define_per_cpu!(static BUDGET: Local = Local::new(64));
///
/// assert!(BUDGET.iter().all(|(_cpu, budget)| budget == 64));
/// ```
#[doc(alias = "DEFINE_PER_CPU")]
#[macro_export]
macro_rules! define_per_cpu {
    ($(#[$($attribute:tt)*])* $vis:vis static $name:ident: $ty:ty $(;)?) => {
        $crate::define_per_cpu! {
            $(#[$($attribute)*])* $vis static $name: $ty = $crate::percpu::zeroed()
        }
    };
    ($(#[$($attribute:tt)*])* $vis:vis static $name:ident: $ty:ty = $init:expr $(;)?) => {
        $crate::__define_per_cpu! { [$([$($attribute)*])*] [] [] $name $vis $ty = $init }
    };
}

/// Moves each attribute of the first list to the second, for the `PerCpu` static, or to the third,
/// for the static in the per-CPU section. Then it defines both.
#[doc(hidden)]
#[macro_export]
macro_rules! __define_per_cpu {
    ([] [$($outer:tt)*] [$($symbol:tt)*] $name:ident $vis:vis $ty:ty = $init:expr) => {
        $($outer)*
        $vis static $name: $crate::percpu::PerCpu<$ty> = {
            // The loader copies the initial value for each CPU. That is sound for a constant, but
            // not for every value that a static can have.
            #[allow(clippy::declare_interior_mutable_const)]
            const __KATOMIC_INITIAL: $ty = $init;
            {
                $($symbol)*
                #[cfg_attr(CONFIG_SMP, link_section = ".data..percpu")]
                static __KATOMIC_TEMPLATE: $crate::percpu::Template<$ty> =
                    $crate::percpu::Template::new(__KATOMIC_INITIAL);
                // SAFETY: The static is in the per-CPU section. Only unsafe code can name its
                // symbol.
                unsafe { $crate::percpu::Template::variable(&raw const __KATOMIC_TEMPLATE) }
            }
        };
    };
    ([[no_mangle] $($rest:tt)*] $outer:tt $symbol:tt $name:ident $($tail:tt)*) => {
        $crate::__define_per_cpu! {
            [[export_name = $crate::__private::stringify!($name)] $($rest)*]
            $outer $symbol $name $($tail)*
        }
    };
    ([[unsafe($($attribute:tt)*)] $($rest:tt)*] $($tail:tt)*) => {
        $crate::__define_per_cpu! { [[$($attribute)*] $($rest)*] $($tail)* }
    };
    // Choosing a symbol's name is unsafe, but the `unsafe_code` lint does not look inside another
    // crate's macro. The `allow` makes up for that: under `forbid(unsafe_code)` it is an error.
    ([[export_name = $text:expr] $($rest:tt)*] [$($outer:tt)*] [$($symbol:tt)*] $($tail:tt)*) => {
        $crate::__define_per_cpu! {
            [$($rest)*]
            [#[allow(dead_code, non_upper_case_globals, unsafe_code)] $($outer)*]
            [$($symbol)* #[export_name = $text]]
            $($tail)*
        }
    };
    // This rule moves five lines of documentation at once, so that a long comment stays within the
    // recursion limit.
    (
        [[doc $($a:tt)*] [doc $($b:tt)*] [doc $($c:tt)*] [doc $($d:tt)*] [doc $($e:tt)*] $($rest:tt)*]
        [$($outer:tt)*] $($tail:tt)*
    ) => {
        $crate::__define_per_cpu! {
            [$($rest)*]
            [$($outer)* #[doc $($a)*] #[doc $($b)*] #[doc $($c)*] #[doc $($d)*] #[doc $($e)*]]
            $($tail)*
        }
    };
    // Inside `cfg_attr` an attribute keeps the caller's span, so the lint `unsafe_code` sees it.
    ([[$($attribute:tt)*] $($rest:tt)*] [$($outer:tt)*] $($tail:tt)*) => {
        $crate::__define_per_cpu! {
            [$($rest)*] [$($outer)* #[cfg_attr(all(), $($attribute)*)]] $($tail)*
        }
    };
}

/// Declares a [`PerCpu`](crate::percpu::PerCpu) variable that C defines. C: `DECLARE_PER_CPU()`.
///
/// The symbol has the variable's name. It may be in the module, or be exported by the kernel or by
/// another module.
///
/// # Safety
///
/// By writing `unsafe`, the caller guarantees that the symbol is a per-CPU variable, that each
/// instance is a valid value of the type, and that C accesses the instances only in ways that safe
/// Rust could. In particular, what Rust declares as a cell may be written only by its own CPU.
///
/// # Examples
///
/// ```ignore
/// // C has `DEFINE_PER_CPU(u64, c_hits);`.
/// katomic::declare_per_cpu!(unsafe static c_hits: katomic::local::LocalU64);
///
/// c_hits.this_cpu_inc();
/// ```
#[doc(alias = "DECLARE_PER_CPU")]
#[macro_export]
macro_rules! declare_per_cpu {
    ($(#[$meta:meta])* $vis:vis $unsafe:ident static $name:ident: $ty:ty $(;)?) => {
        $(#[$meta])*
        // The `unsafe_code` lint does not look inside another crate's macro. The `allow` makes up
        // for that: under `forbid(unsafe_code)` it is an error.
        #[allow(non_upper_case_globals, unsafe_code)]
        $vis static $name: $crate::percpu::PerCpu<$ty> = {
            #[allow(improper_ctypes)]
            $unsafe extern "C" {
                static $name: $crate::percpu::Template<$ty>;
            }
            // SAFETY: The macro's caller guarantees that C defines the symbol as a per-CPU variable
            // of this type, and accesses it only as safe Rust could.
            $unsafe { $crate::percpu::Template::variable(&raw const $name) }
        };
    };
}
