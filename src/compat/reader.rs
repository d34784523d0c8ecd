// SPDX-License-Identifier: GPL-2.0

//! How a write to one of the `kernel` crate's debugfs files reaches an `Atomic`.
//!
//! These are macros because `Atomic` is defined in a later layer.

/// Implements `Reader` as the `kernel` crate does for its own atomics, and under the same bound.
#[cfg(katomic_has_all_atomic_types)]
macro_rules! impl_reader {
    () => {
        /// A write to one of the `kernel` crate's debugfs files stores the value, with no ordering.
        impl<T: AtomicType> kernel::debugfs::Reader for Atomic<T>
        where
            kernel::sync::atomic::Atomic<T>: kernel::debugfs::Reader,
        {
            fn read_from_slice(&self, reader: &mut UserSliceReader) -> Result {
                self.as_kernel().read_from_slice(reader)
            }
        }
    };
}

/// Implements `Reader` where the `kernel` crate's atomics lack it, for some types or for all.
#[cfg(not(katomic_has_all_atomic_types))]
macro_rules! impl_reader {
    () => {
        /// A write to one of the `kernel` crate's debugfs files stores the value, with no ordering.
        impl<T: AtomicType<Repr: Word> + core::str::FromStr> kernel::debugfs::Reader for Atomic<T> {
            fn read_from_slice(&self, reader: &mut UserSliceReader) -> Result {
                use kernel::error::code::EINVAL;

                let mut buffer = [0; 64];
                let bytes = buffer.get_mut(..reader.len()).ok_or(EINVAL)?;
                reader.read_slice(bytes)?;
                let text = core::str::from_utf8(bytes).or(Err(EINVAL))?;
                self.store(text.trim().parse().or(Err(EINVAL))?, Relaxed);
                Ok(())
            }
        }
    };
}

pub(crate) use impl_reader;
