// SPDX-License-Identifier: GPL-2.0

//! The bindings of `helpers.h`, which bindgen generates during the build.

#![allow(dead_code, improper_ctypes, non_snake_case, unreachable_pub)]

use kernel::bindings::{
    dentry, file, file_operations, lock_class_key, task_struct, workqueue_struct,
};
use kernel::ffi::c_void;

/// Structs whose fields only C knows.
macro_rules! opaque {
    ($($name:ident),*) => {$(
        #[allow(non_camel_case_types)]
        #[repr(C)]
        pub struct $name([u8; 0]);
    )*};
}
opaque!(katomic_hold, katomic_hooks, katomic_service);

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

/// Gives `pass` a C function and its argument that call `f`, and returns the result if they did.
///
/// The pair is valid until `pass` returns, and for one task at a time.
pub(crate) fn with_callback<R>(
    f: impl FnOnce() -> R,
    pass: impl FnOnce(Option<unsafe extern "C" fn(*mut c_void)>, *mut c_void),
) -> Option<R> {
    /// # Safety
    ///
    /// `f` must point to a live `&mut dyn FnMut()` that nothing else uses.
    unsafe extern "C" fn run(f: *mut c_void) {
        // SAFETY: By the requirement above.
        unsafe { (*f.cast::<&mut dyn FnMut()>())() };
    }

    let (mut f, mut result) = (Some(f), None);
    let mut once: &mut dyn FnMut() = &mut || result = f.take().map(|f| f());
    pass(Some(run), core::ptr::from_mut(&mut once).cast());
    result
}
