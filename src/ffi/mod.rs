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

/// Returns a number, never zero, that tells this module from all others that are loaded. The drivers
/// that are built into the kernel share one.
///
/// The library must not ask `cfg(MODULE)`, because one crate serves both kinds of code.
#[inline(always)]
pub(crate) fn module_id() -> usize {
    (&raw const katomic_module).addr()
}
