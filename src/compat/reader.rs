// SPDX-License-Identifier: GPL-2.0

//! Implements the `kernel` crate's `debugfs::Reader` for `Atomic`, so that a write to one of that
//! crate's debugfs files can set it.
//!
//! `Atomic` is defined in a higher layer, so this file has only a macro, which that layer invokes.
//! The macro imports every name that it uses, and needs nothing in scope where it is invoked.

/// Implements `Reader` as the `kernel` crate does for its own atomics, and under the same bound.
#[cfg(katomic_has_all_atomic_types)]
macro_rules! impl_reader {
    () => {
        const _: () = {
            use ::kernel::{debugfs::Reader, error::Result, uaccess::UserSliceReader};
            use $crate::{compat::AtomicType, sync::atomic::Atomic};

            /// A write to one of the `kernel` crate's debugfs files stores the value, with no
            /// ordering.
            impl<T: AtomicType> Reader for Atomic<T>
            where
                ::kernel::sync::atomic::Atomic<T>: Reader,
            {
                fn read_from_slice(&self, reader: &mut UserSliceReader) -> Result {
                    self.as_kernel().read_from_slice(reader)
                }
            }
        };
    };
}

/// Implements `Reader` where the `kernel` crate's atomics lack it, for some types or for all.
#[cfg(not(katomic_has_all_atomic_types))]
macro_rules! impl_reader {
    () => {
        const _: () = {
            use ::core::str::{from_utf8, FromStr};
            use ::kernel::{
                debugfs::Reader,
                error::{code::EINVAL, Result},
                sync::atomic::Relaxed,
                uaccess::UserSliceReader,
            };
            use $crate::{arch::Word, compat::AtomicType, sync::atomic::Atomic};

            /// A write to one of the `kernel` crate's debugfs files stores the value, with no
            /// ordering.
            impl<T: AtomicType<Repr: Word> + FromStr> Reader for Atomic<T> {
                fn read_from_slice(&self, reader: &mut UserSliceReader) -> Result {
                    let mut buffer = [0; 64];
                    let bytes = buffer.get_mut(..reader.len()).ok_or(EINVAL)?;
                    reader.read_slice(bytes)?;
                    let text = from_utf8(bytes).or(Err(EINVAL))?;
                    self.store(text.trim().parse().or(Err(EINVAL))?, Relaxed);
                    Ok(())
                }
            }
        };
    };
}

pub(crate) use impl_reader;
