// SPDX-License-Identifier: GPL-2.0

//! debugfs files that pin their module.
//!
//! [`Dir`] exists because the files of `kernel::debugfs` do not pin their module, so closing one after
//! `rmmod` runs code that is gone.
//! While one of these is open, `rmmod` refuses. They cannot be opened until the module's `init` has
//! returned, because nothing can pin a module whose `init` fails.
//!
//! A writable file takes one number a write, as `kstrtouint` with base 0 reads it, with any white
//! space around it and at most 256 bytes in all; a NUL ends it. A number out of range fails with
//! `ERANGE` and anything else with `EINVAL`; neither reaches the module.
//!
//! On a kernel without debugfs every call succeeds and does nothing.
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

use super::{
    lifetime::{Handle, ServiceRef},
    lockdep::Class,
};
use crate::sync::wait::ensure_may_sleep;
use core::{ffi::CStr, ops::RangeInclusive};
use entry::Entry;
use file::{Handlers, Show, Store};
use kernel::{prelude::*, seq_file::SeqFile};

/// How many directories can be inside each other. Each level takes some stack when they are removed.
const MAX_DEPTH: u8 = 8;

/// A directory in debugfs. C: `debugfs_create_dir()`.
///
/// [Dropping](crate#dropping-a-service) it removes its files and sub-directories, in one of their own
/// closures too. A file that is still open then fails with `EIO`.
///
/// A file or a sub-directory belongs to the module whose code added it, and goes when that module is
/// unloaded. Adding to a directory that has gone fails with `ENODEV`.
pub struct Dir {
    handle: Handle<Entry>,
    depth: u8,
}

/// Refuses a name that is not one component of a path, and a context that may not sleep.
fn check_call(name: &CStr) -> Result {
    let bytes = name.to_bytes();
    if matches!(bytes, b"" | b"." | b"..") || bytes.len() > 255 || bytes.contains(&b'/') {
        return Err(EINVAL);
    }
    ensure_may_sleep()
}

impl Dir {
    /// Creates a directory at the root of debugfs.
    ///
    /// Fails with `ENOMEM`, `EEXIST`, or `EINVAL` for a bad name.
    pub fn new(name: &CStr) -> Result<Self> {
        check_call(name)?;
        let handle = Handle::new(|service| Entry::new(service, None))?;
        let handle = handle.start(|entry| entry.publish(name, None))?;
        Ok(Self { handle, depth: 1 })
    }

    /// Creates a directory inside this one. It is removed when either of the two is dropped.
    ///
    /// The errors are those of [`new`](Self::new), and `EMLINK` for more than 8 levels.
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

    /// Adds a file of mode 0644 that is both [`read_only`](Self::read_only) and
    /// [`write_only`](Self::write_only) in one.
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

    /// Each file is a service of its own, because it can belong to another module than its directory.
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
        // The file ends with its directory or its module.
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
