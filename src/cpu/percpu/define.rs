// SPDX-License-Identifier: GPL-2.0

//! Static per-CPU variables.

use super::{PerCpu, PerCpuData};
use core::cell::UnsafeCell;

/// C's `PERCPU_MODULE_RESERVE`. `scripts/link.sh` checks the sum of a module's variables.
const MODULE_RESERVE: usize = 8 << 10;

/// The initial value of a static variable, which the module loader copies for each CPU.
///
/// Its address is the variable's per-CPU address, and on SMP is not one that can be dereferenced.
#[repr(transparent)]
pub struct Template<T>(UnsafeCell<T>);

// SAFETY: The type gives no access to its content.
unsafe impl<T> Sync for Template<T> {}

impl<T: PerCpuData> Template<T> {
    /// Wraps the initial value.
    pub const fn new(value: T) -> Self {
        const {
            assert!(align_of::<T>() <= kernel::page::PAGE_SIZE);
            assert!(
                !cfg!(CONFIG_SMP) || size_of::<T>() <= MODULE_RESERVE,
                "all modules together have 8 KiB of static per-CPU memory; use `DynPerCpu`"
            );
        }
        Self(UnsafeCell::new(value))
    }

    /// Returns the variable.
    ///
    /// # Safety
    ///
    /// `this` must be a static in the per-CPU section, made from a constant and used for nothing
    /// else.
    pub const unsafe fn variable(this: *const Self) -> PerCpu<T> {
        PerCpu {
            ptr: this.cast_mut().cast(),
        }
    }
}

/// Defines a static [`PerCpu`](crate::percpu::PerCpu) variable. C: `DEFINE_PER_CPU()`.
///
/// Each CPU's instance starts as the given constant and, like any static, is never dropped. All
/// modules together have 8 KiB of static per-CPU memory, and a module that alone has more does not
/// build for an SMP kernel. Put large data in a [`DynPerCpu`](crate::percpu::DynPerCpu).
///
/// # Examples
///
/// ```
/// use katomic::{define_per_cpu, local::Local};
///
/// define_per_cpu!(static BUDGET: Local = Local::new(64));
///
/// assert!(BUDGET.iter().all(|(_cpu, budget)| budget == 64));
/// ```
#[doc(alias = "DEFINE_PER_CPU")]
#[macro_export]
macro_rules! define_per_cpu {
    ($(#[$meta:meta])* $vis:vis static $name:ident: $ty:ty = $init:expr $(;)?) => {
        $(#[$meta])*
        $vis static $name: $crate::percpu::PerCpu<$ty> = {
            // A constant, unlike the value of a static, may be duplicated.
            #[allow(clippy::declare_interior_mutable_const)]
            const __KATOMIC_INITIAL: $ty = $init;
            {
                #[cfg_attr(CONFIG_SMP, link_section = ".data..percpu")]
                static __KATOMIC_TEMPLATE: $crate::percpu::Template<$ty> =
                    $crate::percpu::Template::new(__KATOMIC_INITIAL);
                // SAFETY: The static is in the per-CPU section, and nothing else can name it.
                unsafe { $crate::percpu::Template::variable(&raw const __KATOMIC_TEMPLATE) }
            }
        };
    };
}
