// SPDX-License-Identifier: GPL-2.0

//! A C struct as per-CPU data.

use super::PerCpuData;
use kernel::{prelude::*, types::Opaque};

/// A C struct in per-CPU data, for code that wraps a C API. It can start as zeros or be initialised
/// in place, and it does not move once it is in a per-CPU variable.
///
/// Like the `kernel` crate's `Opaque`, it gives access only through a raw pointer. Unlike `Opaque`,
/// it can be per-CPU data whatever the struct contains. The unsafe code that uses the pointer must
/// follow the C API's rules about CPUs and contexts, and must tear the struct down before the
/// variable is dropped.
///
/// # Examples
///
/// ```
/// use katomic::{percpu::CStruct, prelude::*};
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

// SAFETY: Safe code gets only a raw pointer to the struct, and the wrapper never reads or drops it.
unsafe impl<T> Send for CStruct<T> {}

// SAFETY: A `&CStruct` gives only a raw pointer, so safe code cannot access the struct.
unsafe impl<T> Sync for CStruct<T> {}

// SAFETY: A `&CStruct` gives only a raw pointer, so safe code cannot access the struct.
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
    /// `init` gets the struct's final address, and must not assume that the memory there is zeroed.
    pub fn ffi_init(init: impl FnOnce(*mut T)) -> impl PinInit<Self> {
        // SAFETY: `CStruct<T>` is a transparent wrapper of `Opaque<T>`, and never moves that out.
        unsafe { pin_init::cast_pin_init(Opaque::ffi_init(init)) }
    }

    /// Returns the struct's address.
    #[inline(always)]
    pub const fn get(&self) -> *mut T {
        self.0.get()
    }
}
