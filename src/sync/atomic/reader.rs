// SPDX-License-Identifier: GPL-2.0

//! Lets a write to one of the `kernel` crate's debugfs files set an `Atomic`.

use super::{Atomic, AtomicType};
use kernel::{debugfs::Reader, error::Result, uaccess::UserSliceReader};

/// A write to one of the `kernel` crate's debugfs files stores the value, with no ordering.
#[cfg(katomic_has_all_atomic_types)]
impl<T: AtomicType> Reader for Atomic<T>
where
    kernel::sync::atomic::Atomic<T>: Reader,
{
    fn read_from_slice(&self, reader: &mut UserSliceReader) -> Result {
        self.as_kernel().read_from_slice(reader)
    }
}

/// A write to one of the `kernel` crate's debugfs files stores the value, with no ordering.
// On these kernels that crate's own atomics lack the trait, for some types or for all.
#[cfg(not(katomic_has_all_atomic_types))]
impl<T: AtomicType<Repr: crate::arch::Word> + core::str::FromStr> Reader for Atomic<T> {
    fn read_from_slice(&self, reader: &mut UserSliceReader) -> Result {
        use kernel::error::code::EINVAL;

        let mut buffer = [0; 64];
        let bytes = buffer.get_mut(..reader.len()).ok_or(EINVAL)?;
        reader.read_slice(bytes)?;
        let text = core::str::from_utf8(bytes).or(Err(EINVAL))?;
        self.store(text.trim().parse().or(Err(EINVAL))?, super::Relaxed);
        Ok(())
    }
}
