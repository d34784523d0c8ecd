// SPDX-License-Identifier: GPL-2.0

//! The bindings of `helpers.h`, which bindgen generates during the build.

#![allow(dead_code, improper_ctypes, non_snake_case, unreachable_pub)]

use kernel::bindings::{dentry, file, file_operations, lock_class_key, task_struct};

/// Only `service.c` knows its fields.
#[allow(non_camel_case_types)]
#[repr(C)]
pub struct katomic_service([u8; 0]);

include!(env!("KATOMIC_BINDINGS"));

/// C's `THIS_MODULE`. Each module has its own copy of this library.
pub(crate) const fn this_module() -> *mut kernel::bindings::module {
    #[cfg(MODULE)]
    return &raw mut kernel::bindings::__this_module;
    #[cfg(not(MODULE))]
    return core::ptr::null_mut();
}
