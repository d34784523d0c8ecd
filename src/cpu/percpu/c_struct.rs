// SPDX-License-Identifier: GPL-2.0

//! A struct of C's inside an instance.

use super::PerCpuData;
use kernel::{prelude::*, types::Opaque};

/// A C struct in per-CPU data, for a binding to build on. It starts as zeros, and never moves.
///
/// Like the `kernel` crate's `Opaque` it gives out only a raw pointer. Unlike that, it can be per-CPU
/// data whatever the struct holds. The unsafe code that uses the pointer must keep the struct's own rules
/// about CPUs and contexts, and must undo what it has set up before the variable is dropped.
///
/// # Examples
///
/// ```
/// use katomic::{local::LocalU64, per_cpu_struct, percpu::{CStruct, DynPerCpu}};
/// use kernel::bindings;
///
/// per_cpu_struct! {
///     struct Backlog { list: CStruct<bindings::list_head>, len: LocalU64 }
/// }
///
/// let backlogs = DynPerCpu::<Backlog>::zeroed(GFP_KERNEL)?;
/// for (_cpu, list) in backlogs.field(Backlog::list).iter_remote() {
///     // SAFETY: The struct is valid for writes, and nothing uses it yet.
///     unsafe { list.get().write(bindings::list_head { next: list.get(), prev: list.get() }) };
/// }
/// ```
#[repr(transparent)]
pub struct CStruct<T>(Opaque<T>);

// SAFETY: It only gives out a raw pointer, and never reads or drops the struct.
unsafe impl<T> Send for CStruct<T> {}

// SAFETY: It only gives out a raw pointer.
unsafe impl<T> Sync for CStruct<T> {}

// SAFETY: It only gives out a raw pointer.
unsafe impl<T> PerCpuData for CStruct<T> {}

// SAFETY: An `Opaque` may hold any bytes.
unsafe impl<T> Zeroable for CStruct<T> {}

impl<T> CStruct<T> {
    /// Creates a struct of all zeros.
    pub const fn zeroed() -> Self {
        Self(Opaque::zeroed())
    }

    /// Sets the struct up in place, for [`DynPerCpu::pin_init`](super::DynPerCpu::pin_init).
    ///
    /// `init` gets the struct's final address, where its bytes may be anything.
    pub fn ffi_init(init: impl FnOnce(*mut T)) -> impl PinInit<Self> {
        // SAFETY: The layouts are equal, and the content is pinned whenever this is.
        unsafe { pin_init::cast_pin_init(Opaque::ffi_init(init)) }
    }

    /// Returns the struct's address.
    #[inline(always)]
    pub const fn get(&self) -> *mut T {
        self.0.get()
    }
}
