// SPDX-License-Identifier: GPL-2.0

//! Compile-time helpers that turn identifiers into the names of files and parameters.

use core::ffi::CStr;

/// Converts an identifier, which must end in a NUL, to a C string. A raw identifier loses its `r#`.
pub const fn plain(identifier: &'static str) -> &'static CStr {
    let ([b'r', b'#', name @ ..] | name) = identifier.as_bytes();
    match CStr::from_bytes_with_nul(name) {
        Ok(name) => name,
        Err(_) => c"",
    }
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
