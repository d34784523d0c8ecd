// SPDX-License-Identifier: GPL-2.0

//! debugfs files that pin their module.
//!
//! A file of `kernel::debugfs` has no owner, so closing it after `rmmod` runs code that is gone.
//! While one of these is open, `rmmod` refuses. They cannot be opened until the module's `init` has
//! returned, because nothing can pin a module whose `init` fails.
//!
//! A writable file takes one number a write, as `kstrtouint` with base 0 reads it, with any white
//! space around it and at most 256 bytes in all. A number out of range fails with `ERANGE` and
//! anything else with `EINVAL`; neither reaches the module.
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

use super::parse;
use crate::{ffi, preempt};
use core::{ops::RangeInclusive, ptr};
use kernel::{
    bindings, error::from_err_ptr, prelude::*, seq_file::SeqFile, sync::Arc, uaccess::UserSlice,
};

type Show = KBox<dyn Fn(&SeqFile) + Send + Sync>;
type Store = KBox<dyn Fn(u32) -> Result + Send + Sync>;

/// What a file does. Its inode's `i_private` points to this.
struct Handlers {
    show: Option<Show>,
    store: Option<(RangeInclusive<u32>, Store)>,
}

/// A directory at the root of debugfs. C: `debugfs_create_dir()`.
///
/// Dropping it removes its files and waits for their running closures, so it sleeps, and must not
/// happen in one of them.
///
/// # Invariants
///
/// `dentry` is null or a debugfs directory that this value owns. Each of its files points to one
/// of `files`.
pub struct Dir {
    dentry: *mut bindings::dentry,
    files: KVec<Arc<Handlers>>,
}

// SAFETY: Any task may add to or remove a debugfs directory, and the handlers are `Send`.
unsafe impl Send for Dir {}

// SAFETY: `&Dir` allows nothing.
unsafe impl Sync for Dir {}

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
        // SAFETY: The name is a C string, which debugfs copies.
        let dentry = from_err_ptr(unsafe { ffi::katomic_debugfs_create_dir(name.as_char_ptr()) })?;
        Ok(Self {
            dentry,
            files: KVec::new(),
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
        self.add(name, 0o444, Handlers { show, store: None })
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
        self.add(name, 0o200, Handlers { show: None, store })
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
        self.add(name, 0o644, Handlers { show, store })
    }

    fn add(&mut self, name: &CStr, mode: u16, handlers: Handlers) -> Result {
        if self.dentry.is_null() {
            return Ok(());
        }
        let handlers = Arc::new(handlers, GFP_KERNEL)?;
        let data = ptr::from_ref::<Handlers>(&handlers).cast_mut().cast();
        self.files.push(handlers, GFP_KERNEL)?;
        // SAFETY: The directory is ours. `data` is a `Handlers`, as `FOPS` expects, and lives until
        // the file has been removed.
        let file = unsafe {
            ffi::katomic_debugfs_create_file(name.as_char_ptr(), mode, self.dentry, data, &FOPS.0)
        };
        from_err_ptr(file)
            .map(drop)
            .inspect_err(|_| drop(self.files.pop()))
    }
}

impl Drop for Dir {
    fn drop(&mut self) {
        // SAFETY: The directory is null or ours. When this returns, debugfs is not in and will not
        // enter any function of `FOPS` but `release`, which does not use the handlers.
        unsafe { ffi::katomic_debugfs_remove(self.dentry) };
    }
}

struct FileOperations(bindings::file_operations);

// SAFETY: The table never changes.
unsafe impl Sync for FileOperations {}

static FOPS: FileOperations = FileOperations(bindings::file_operations {
    owner: ffi::this_module(),
    open: Some(open),
    read: Some(bindings::seq_read),
    write: Some(write),
    llseek: Some(bindings::seq_lseek),
    release: Some(bindings::single_release),
    // SAFETY: Null pointers and no flags are valid for the other fields.
    ..unsafe { core::mem::zeroed() }
});

/// # Safety
///
/// Only debugfs may call this, for a file of a [`Dir`].
unsafe extern "C" fn open(inode: *mut bindings::inode, file: *mut bindings::file) -> c_int {
    // SAFETY: The function only reads the module's state.
    if unsafe { ffi::katomic_module_is_loading() } {
        return ENOENT.to_errno();
    }
    // SAFETY: Both are valid, and debugfs keeps the file from being removed during the call.
    let (data, flags) = unsafe { ((*inode).i_private, (*file).f_flags) };
    // SAFETY: By the invariants of `Dir`.
    let handlers = unsafe { &*data.cast::<Handlers>() };
    // The file's mode does not stop root.
    let access = flags & bindings::O_ACCMODE;
    if (access != bindings::O_WRONLY && handlers.show.is_none())
        || (access != bindings::O_RDONLY && handlers.store.is_none())
    {
        return EACCES.to_errno();
    }
    // SAFETY: The file is being opened, and `show` expects this `data`.
    unsafe { bindings::single_open(file, Some(show), data) }
}

/// # Safety
///
/// Only `seq_file` may call this, for a file that `open` set up and that has not been removed.
unsafe extern "C" fn show(seq: *mut bindings::seq_file, _: *mut c_void) -> c_int {
    // SAFETY: `open` put the handlers in `private`, and `seq` is ours during the call.
    let (handlers, out) = unsafe { (&*(*seq).private.cast::<Handlers>(), SeqFile::from_raw(seq)) };
    if let Some(show) = &handlers.show {
        show(out);
    }
    0
}

/// # Safety
///
/// Only debugfs may call this, for a file of a [`Dir`].
unsafe extern "C" fn write(
    file: *mut bindings::file,
    text: *const c_char,
    len: usize,
    _: *mut bindings::loff_t,
) -> isize {
    // SAFETY: By the invariants of `Dir`; debugfs keeps the file from being removed meanwhile.
    let handlers = unsafe { &*(*(*file).f_inode).i_private.cast::<Handlers>() };
    let store = || {
        let (range, store) = handlers.store.as_ref().ok_or(EACCES)?;
        let mut buffer = [0; parse::MAX_LEN];
        let buffer = buffer.get_mut(..len).ok_or(EINVAL)?;
        let text = UserSlice::new(UserPtr::from_ptr(text.cast_mut().cast()), len);
        text.reader().read_slice(buffer)?;
        store(parse::number(buffer, range)?)
    };
    store().map_or_else(|error| error.to_errno() as isize, |()| len as isize)
}
