// SPDX-License-Identifier: GPL-2.0

//! The lockdep classes of the library's own locks.

/// Returns the name and the key of a new class. The name must end in a NUL.
///
/// lockdep warns if one key comes with names at two addresses. Each crate that uses the library has
/// its own copy of a literal, so the name is a static, as the key is.
macro_rules! lock_class {
    ($name:literal) => {{
        static NAME: [u8; $name.len()] = *$name;
        const { assert!(matches!($name, [.., 0])) };
        // SAFETY: `NAME` is static and immutable, and ends in a NUL, as just asserted.
        let name = unsafe { kernel::str::CStr::from_char_ptr(NAME.as_ptr()) };
        (name, kernel::static_lock_class!())
    }};
}
pub(crate) use lock_class;

/// Returns an initialiser of a `Lock` that has a class of its own.
macro_rules! new_lock {
    ($value:expr, $name:literal) => {{
        let (name, key) = $crate::sync::lock_class::lock_class!($name);
        kernel::sync::lock::Lock::new($value, name, key)
    }};
}
pub(crate) use new_lock;
