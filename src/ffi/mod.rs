// SPDX-License-Identifier: GPL-2.0

//! The bindings of `helpers.h`, which bindgen generates during the build.

#![allow(
    dead_code,
    improper_ctypes,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unreachable_pub
)]

use kernel::bindings::{
    delayed_work, dentry, file, file_operations, inode, lock_class_key, task_struct, work_struct,
    workqueue_struct,
};

include!(env!("KATOMIC_BINDINGS"));

/// C's `THIS_MODULE`. Each module has its own copy of this library.
pub(crate) const fn this_module() -> *mut kernel::bindings::module {
    #[cfg(MODULE)]
    return &raw mut kernel::bindings::__this_module;
    #[cfg(not(MODULE))]
    return core::ptr::null_mut();
}

/// Returns the name under which the module is loaded.
pub(crate) fn module_name() -> &'static core::ffi::CStr {
    #[cfg(MODULE)]
    // SAFETY: The module outlives its code, and its name is a C string that does not change.
    return unsafe { crate::compat::c_string((&raw const (*this_module()).name).cast()) };
    #[cfg(not(MODULE))]
    return c"kernel";
}
