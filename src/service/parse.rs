// SPDX-License-Identifier: GPL-2.0

//! Numbers and switches as people type them, for debugfs files and module parameters.

use core::ops::RangeInclusive;
use kernel::{bindings, error::to_result, prelude::*};

/// The longest input, blanks included.
pub(crate) const MAX_LEN: usize = 256;

/// Returns `text` as a C string, up to any NUL and without the white space around it.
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

/// Reads what `kstrtouint` with base 0 reads, with any white space around it.
///
/// Fails with `ERANGE` for a number outside `range`, and with `EINVAL` for anything else.
pub(crate) fn number(text: &[u8], range: &RangeInclusive<u32>) -> Result<u32> {
    let mut value = 0;
    // SAFETY: The text ends in a NUL.
    to_result(unsafe { bindings::kstrtouint(trimmed(text)?.as_ptr(), 0, &mut value) })?;
    range.contains(&value).then_some(value).ok_or(ERANGE)
}

/// Reads 0 or 1 as a [`number`], or else what `kstrtobool` reads. The errors are a number's.
pub(crate) fn switch(text: &[u8]) -> Result<u32> {
    number(text, &(0..=1)).or_else(|error| {
        let mut on = false;
        // SAFETY: The text ends in a NUL.
        let status = unsafe { bindings::kstrtobool(trimmed(text)?.as_ptr(), &mut on) };
        to_result(status).map(|()| on.into()).or(Err(error))
    })
}
