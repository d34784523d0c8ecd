// SPDX-License-Identifier: GPL-2.0

//! debugfs files that pin their module.
//!
//! A file of `kernel::debugfs` has no owner, so closing it after `rmmod` runs code that is gone.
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

mod file;

use super::lifetime::{Service, Source};
use crate::{compat, ffi, preempt};
use core::{ffi::CStr, mem, ops::RangeInclusive, ptr};
use file::{Handlers, Show, Store};
use kernel::{bindings, error::from_err_ptr, prelude::*, seq_file::SeqFile, sync::Arc};

/// A directory at the root of debugfs. C: `debugfs_create_dir()`.
///
/// [Dropping](crate#dropping-a-service) it removes its files, in one of their own closures too. A
/// file that is still open then fails with `EIO`.
pub struct Dir(Service<Files>);

/// # Invariants
///
/// `dentry` is null or a debugfs directory that this value owns. Each of its files points to one
/// of `handlers`.
struct Files {
    dentry: *mut bindings::dentry,
    handlers: KVec<Arc<Handlers>>,
}

// SAFETY: Any task may add to or remove a debugfs directory, and the handlers are `Send`.
unsafe impl Send for Files {}

impl Source for Files {
    const NAME: &'static CStr = c"katomic_file_closure";

    /// Waits for no closure.
    fn halt(&mut self) {
        // SAFETY: The directory is null or ours, and is not used again.
        unsafe { ffi::katomic_debugfs_remove(mem::replace(&mut self.dentry, ptr::null_mut())) };
    }
}

/// Refuses a name that is not one component of a path, and a context that may not sleep.
fn check_call(name: &CStr) -> Result {
    let bytes = name.to_bytes();
    if matches!(bytes, b"" | b"." | b"..") || bytes.len() > 255 || bytes.contains(&b'/') {
        return Err(EINVAL);
    }
    preempt::ensure_may_sleep()
}

impl Dir {
    /// Creates the directory. Fails with `ENOMEM`, `EEXIST`, or `EINVAL` for a bad name.
    pub fn new(name: &CStr) -> Result<Self> {
        check_call(name)?;
        let service = Service::new(|_| {
            Ok(Files {
                dentry: ptr::null_mut(),
                handlers: KVec::new(),
            })
        })?;
        service.change(|files| {
            // SAFETY: The name is a C string, which debugfs copies.
            let dentry = unsafe { ffi::katomic_debugfs_create_dir(compat::c_chars(name)) };
            from_err_ptr(dentry).map(|dentry| files.dentry = dentry)
        })?;
        Ok(Self(service))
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
        self.add(name, 0o444, show, None)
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
        let store = Some((range, store));
        self.add(name, 0o200, None, store)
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
        let store = Some((range, store));
        self.add(name, 0o644, show, store)
    }

    fn add(
        &mut self,
        name: &CStr,
        mode: u16,
        show: Option<Show>,
        store: Option<(RangeInclusive<u32>, Store)>,
    ) -> Result {
        let gate = self.0.gate();
        // After a failure this is the last reference, so the closures are dropped out here.
        let handlers = Arc::new(Handlers { gate, show, store }, GFP_KERNEL)?;
        self.0.change(|files| {
            if files.dentry.is_null() {
                return Ok(());
            }
            files.handlers.push(handlers.clone(), GFP_KERNEL)?;
            // SAFETY: The directory is ours. The handlers have this service's gate, and live as
            // long as its source, whose `halt` removes the file.
            unsafe { file::create(name, mode, files.dentry, &handlers) }
                .inspect_err(|_| drop(files.handlers.pop()))
        })
    }
}

impl Drop for Dir {
    fn drop(&mut self) {
        // The name is free at once, even if the rest must wait for the closure that is dropping us.
        // Where this fails, the registry removes the files.
        let _ = self.0.change(|files| {
            files.halt();
            Ok(())
        });
    }
}
