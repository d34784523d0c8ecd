// SPDX-License-Identifier: GPL-2.0

//! Compile-time helpers that turn identifiers into the names of files and parameters.

use core::ffi::CStr;

/// Converts an identifier, which must end in a NUL, to a C string. A raw identifier loses its `r#`.
pub const fn plain(identifier: &'static str) -> &'static CStr {
    let ([b'r', b'#', name @ ..] | name) = identifier.as_bytes();
    until_nul(name)
}

/// Returns the C string with which `bytes` starts, or an empty one if it has no NUL.
pub const fn until_nul(bytes: &[u8]) -> &CStr {
    match CStr::from_bytes_until_nul(bytes) {
        Ok(name) => name,
        Err(_) => c"",
    }
}

/// Returns the last component of `path`, with `_` for `-` as in `KBUILD_MODNAME`, and then zeros.
pub const fn base_name<const N: usize>(path: &str) -> [u8; N] {
    let (mut name, mut done, mut path) = ([0; N], 0, path.as_bytes());
    while let [byte, rest @ ..] = path {
        if *byte == b'/' {
            (name, done) = ([0; N], 0);
        } else if done < N {
            name[done] = if *byte == b'-' { b'_' } else { *byte };
            done += 1;
        }
        path = rest;
    }
    name
}

/// Returns the total length of `parts`.
pub const fn joined_len(parts: &[&[u8]]) -> usize {
    match parts {
        [] => 0,
        [first, rest @ ..] => first.len().saturating_add(joined_len(rest)),
    }
}

/// Concatenates `parts`, and returns the first `N` bytes.
pub const fn join<const N: usize>(mut parts: &[&[u8]]) -> [u8; N] {
    let (mut all, mut done) = ([0; N], 0);
    while let [first, rest @ ..] = parts {
        let mut index = 0;
        while index < first.len() && done < N {
            all[done] = first[index];
            (index, done) = (index + 1, done + 1);
        }
        parts = rest;
    }
    all
}

/// The name of an identifier, as a C string.
#[doc(hidden)]
#[macro_export]
macro_rules! __plain_name {
    ($name:ident) => {
        $crate::__private::plain($crate::__private::concat!(
            $crate::__private::stringify!($name),
            "\0"
        ))
    };
}

/// The name of the driver that the calling crate belongs to, as a C string. C: `KBUILD_MODNAME`.
#[doc(hidden)]
#[macro_export]
macro_rules! __module_name {
    () => {{
        const __PATH: &$crate::__private::str = $crate::__private::env!("RUST_MODFILE");
        $crate::__private::until_nul(
            &const { $crate::__private::base_name::<{ __PATH.len() + 1 }>(__PATH) },
        )
    }};
}
