// SPDX-License-Identifier: GPL-2.0

//! Numbers as people type them, for debugfs files and module parameters.

use core::ops::RangeInclusive;
use kernel::{bindings, error::to_result, prelude::*};

/// The longest input, blanks included.
pub(crate) const MAX_LEN: usize = 256;

/// Reads what `kstrtouint` with base 0 reads, with any white space around it.
///
/// Fails with `ERANGE` for a number outside `range`, and with `EINVAL` for anything else.
pub(crate) fn number(text: &[u8], range: &RangeInclusive<u32>) -> Result<u32> {
    let digits = text.trim_ascii();
    if text.len() > MAX_LEN || digits.contains(&0) {
        return Err(EINVAL);
    }
    let mut string = [0; MAX_LEN + 1];
    string
        .iter_mut()
        .zip(digits)
        .for_each(|(to, from)| *to = *from);
    let mut value = 0;
    // SAFETY: `string` ends in a NUL, because `digits` is shorter than it.
    to_result(unsafe { bindings::kstrtouint(string.as_ptr(), 0, &mut value) })?;
    range.contains(&value).then_some(value).ok_or(ERANGE)
}
