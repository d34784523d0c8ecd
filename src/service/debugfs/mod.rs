// SPDX-License-Identifier: GPL-2.0

//! debugfs files that pin their module.
//!
//! The files of `kernel::debugfs` do not pin their module, so closing one after `rmmod` runs code
//! that has been freed. While a file of a [`Dir`] is open, `rmmod` fails instead. The files cannot
//! be opened until the module's `init` has returned, because a module whose `init` fails is freed
//! even if it is pinned.
//!
//! Each write to a file is one number, as `kstrtouint` with base 0 reads it. A number out of range
//! fails with `ERANGE` and any other bad input with `EINVAL`, without a call of your closure. "What
//! a file or a parameter accepts" in `docs/services.md` has the details.
//!
//! On a kernel without debugfs, creating a directory or a file succeeds and does nothing.
//!
//! # Examples
//!
//! ```
//! use katomic::atomic::{Atomic, Relaxed};
//! use katomic::debugfs::Dir;
//! use kernel::seq_print;
//!
//! static LEVEL: Atomic<u32> = Atomic::new(3);
//!
//! let mut dir = Dir::new(c"example")?;
//! dir.read_write(
//!     c"level",
//!     |out| seq_print!(out, "{}\n", LEVEL.load(Relaxed)),
//!     0..=7,
//!     |level| {
//!         LEVEL.store(level, Relaxed);
//!         Ok(())
//!     },
//! )?;
//! ```

mod entry;
mod file;

use super::lifetime::{Handle, ServiceRef};
use crate::{registry::lockdep::Class, sync::wait::ensure_may_sleep};
use core::{ffi::CStr, ops::RangeInclusive};
use entry::Entry;
use file::{Handlers, Show, Store};
use kernel::{prelude::*, seq_file::SeqFile};

/// How deeply directories can nest. Removing them recurses, so each level takes some stack.
const MAX_DEPTH: u8 = 8;

/// A directory in debugfs. C: `debugfs_create_dir()`.
///
/// [Dropping](crate#dropping-a-service) it removes its files and sub-directories. The closure of
/// one of those files may drop it too. Reading or writing a file that is still open then fails with
/// `EIO`.
///
/// A file or a sub-directory belongs to the module whose code added it, and is removed when that
/// module is unloaded. Adding to a directory that has been removed fails with `ENODEV`.
pub struct Dir {
    handle: Handle<Entry>,
    depth: u8,
}

/// Fails with `EINVAL` unless `name` is one component of a path, and with `EDEADLK` if the caller
/// may not sleep.
fn check_call(name: &CStr) -> Result {
    let bytes = name.to_bytes();
    let too_long = bytes.len() > kernel::bindings::NAME_MAX as usize;
    if matches!(bytes, b"" | b"." | b"..") || too_long || bytes.contains(&b'/') {
        return Err(EINVAL);
    }
    ensure_may_sleep()
}

impl Dir {
    /// Creates a directory at the root of debugfs.
    ///
    /// Fails with `ENOMEM`, with `EEXIST` if the name is taken, and with `EDEADLK` if the caller
    /// may not sleep. Fails with `EINVAL` if the name is empty, is `.` or `..`, contains a `/`, or
    /// is longer than 255 bytes.
    pub fn new(name: &CStr) -> Result<Self> {
        check_call(name)?;
        let handle = Handle::new(|service| Entry::new(service, None))?;
        let handle = handle.start(|entry| entry.publish(name, None))?;
        Ok(Self { handle, depth: 1 })
    }

    /// Creates a directory inside this one. It is removed when either of the two is dropped.
    ///
    /// The errors are those of [`new`](Self::new), and `EMLINK` if the directories would nest more
    /// than 8 deep.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::debugfs::Dir;
    ///
    /// let root = Dir::new(c"example")?;
    /// let mut first = root.subdir(c"0")?;
    /// first.read_only(c"state", |out| kernel::seq_print!(out, "idle\n"))?;
    /// ```
    pub fn subdir(&self, name: &CStr) -> Result<Self> {
        check_call(name)?;
        if self.depth == MAX_DEPTH {
            return Err(EMLINK);
        }
        Ok(Self {
            handle: self.add_entry(name, |_| None)?,
            depth: self.depth.wrapping_add(1),
        })
    }

    /// Adds a file of mode 0444 whose content `show` prints.
    ///
    /// `show` runs again if its output outgrows the buffer. A reader gets the whole output of one
    /// run, however small its reads are.
    pub fn read_only(
        &mut self,
        name: &CStr,
        show: impl Fn(&SeqFile) + Send + Sync + 'static,
    ) -> Result {
        check_call(name)?;
        let show: Option<Show> = Some(KBox::new(show, GFP_KERNEL)?);
        self.add(name, show, None)
    }

    /// Adds a file of mode 0200 that calls `store` with each number in `range` written to it.
    pub fn write_only(
        &mut self,
        name: &CStr,
        range: RangeInclusive<u32>,
        store: impl Fn(u32) -> Result + Send + Sync + 'static,
    ) -> Result {
        check_call(name)?;
        let store: Store = KBox::new(store, GFP_KERNEL)?;
        self.add(name, None, Some((range, store)))
    }

    /// Adds a file of mode 0644, which is read as in [`read_only`](Self::read_only) and written as
    /// in [`write_only`](Self::write_only).
    pub fn read_write(
        &mut self,
        name: &CStr,
        show: impl Fn(&SeqFile) + Send + Sync + 'static,
        range: RangeInclusive<u32>,
        store: impl Fn(u32) -> Result + Send + Sync + 'static,
    ) -> Result {
        check_call(name)?;
        let show: Option<Show> = Some(KBox::new(show, GFP_KERNEL)?);
        let store: Store = KBox::new(store, GFP_KERNEL)?;
        self.add(name, show, Some((range, store)))
    }

    /// Adds a file. Each file is a service of its own, because it can belong to a different module
    /// than its directory.
    fn add(
        &mut self,
        name: &CStr,
        show: Option<Show>,
        store: Option<(RangeInclusive<u32>, Store)>,
    ) -> Result {
        let handlers = |service| {
            Some(Handlers {
                service,
                class: Class::new(),
                show,
                store,
            })
        };
        // The handle is not needed. The file's service ends when its directory is dropped or its
        // module is unloaded.
        self.add_entry(name, handlers).map(core::mem::forget)
    }

    fn add_entry(
        &self,
        name: &CStr,
        handlers: impl FnOnce(ServiceRef) -> Option<Handlers>,
    ) -> Result<Handle<Entry>> {
        let make = |service: ServiceRef| Entry::new(service.clone(), handlers(service));
        Handle::under(Some(self.handle.service()?), make)?.start(|entry| {
            self.handle
                .with_source(|parent| entry.publish(name, Some(parent)))
        })
    }
}
