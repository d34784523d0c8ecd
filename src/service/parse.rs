// SPDX-License-Identifier: GPL-2.0

//! Parsing of the numbers and booleans that are written to debugfs files and module parameters.

use core::ops::RangeInclusive;
use kernel::{bindings, error::to_result, prelude::*};

/// The longest input, blanks included.
pub(crate) const MAX_LEN: usize = 256;

/// Returns `text` as a C string, cut at its first NUL and without the white space around it.
///
/// Fails with `EINVAL` if more than [`MAX_LEN`] bytes come before that NUL.
fn trimmed(text: &[u8]) -> Result<[u8; MAX_LEN + 1]> {
    let text = text.split(|&byte| byte == 0).next().unwrap_or_default();
    if text.len() > MAX_LEN {
        return Err(EINVAL);
    }
    let mut string = [0; MAX_LEN + 1];
    for (to, from) in string.iter_mut().zip(text.trim_ascii()) {
        *to = *from;
    }
    Ok(string)
}

/// Parses a number as `kstrtouint` with base 0 does, but allows white space around it.
///
/// Fails with `ERANGE` for a number outside `range`, and with `EINVAL` for anything else.
pub(crate) fn number(text: &[u8], range: &RangeInclusive<u32>) -> Result<u32> {
    let mut value = 0;
    // SAFETY: `trimmed` returns an array whose last byte is a NUL, and it lives until the end of
    // this statement. `value` is valid for writes.
    to_result(unsafe { bindings::kstrtouint(trimmed(text)?.as_ptr(), 0, &mut value) })?;
    range.contains(&value).then_some(value).ok_or(ERANGE)
}

/// Parses a boolean: 0 or 1 as a [`number`], or else whatever `kstrtobool` accepts. If both fail,
/// it returns the error of `number`.
pub(crate) fn switch(text: &[u8]) -> Result<u32> {
    number(text, &(0..=1)).or_else(|error| {
        let mut on = false;
        // SAFETY: `trimmed` returns an array whose last byte is a NUL, and it lives until the end
        // of this statement. `on` is valid for writes.
        let status = unsafe { bindings::kstrtobool(trimmed(text)?.as_ptr(), &mut on) };
        to_result(status).map(|()| on.into()).or(Err(error))
    })
}
