// SPDX-License-Identifier: GPL-2.0

//! What happens when user space opens, reads and writes a file.

use crate::{
    compat, ffi,
    registry::lockdep::Class,
    service::{lifetime::ServiceRef, parse},
};
use core::{ffi::CStr, ops::RangeInclusive, ptr};
use kernel::{bindings, prelude::*, seq_file::SeqFile, uaccess::UserSlice};

pub(super) type Show = KBox<dyn Fn(&SeqFile) + Send + Sync>;
pub(super) type Store = KBox<dyn Fn(u32) -> Result + Send + Sync>;

/// The closures of a file. Its inode's `i_private` points to this struct.
pub(super) struct Handlers {
    pub(super) service: ServiceRef,
    pub(super) class: Class,
    pub(super) show: Option<Show>,
    pub(super) store: Option<(RangeInclusive<u32>, Store)>,
}

/// The operations of every file. This is a constant and not a static, so that only a module that
/// creates files contains it. `ffi/debugfs.c` adds the owner.
const OPERATIONS: &bindings::file_operations = &bindings::file_operations {
    open: Some(open),
    read: Some(bindings::seq_read),
    write: Some(write),
    llseek: Some(seek),
    release: Some(bindings::single_release),
    // SAFETY: The other fields are pointers that may be null, and flags, so all zeros are valid.
    ..unsafe { core::mem::zeroed() }
};

/// Creates a file in `dir`, and returns its dentry or an error pointer.
///
/// # Safety
///
/// The caller must hold the registry's mutex for debugfs, and `dir` must be a debugfs directory.
/// `handlers` must be a part of the source of `handlers.service`, and the file must have been
/// removed by the time that source's `drop` returns.
pub(super) unsafe fn create(
    name: &CStr,
    dir: *mut bindings::dentry,
    handlers: &Handlers,
) -> *mut bindings::dentry {
    let mode = match (&handlers.show, &handlers.store) {
        (Some(_), Some(_)) => 0o644,
        (Some(_), None) => 0o444,
        (None, _) => 0o200,
    };
    let (name, data) = (
        compat::c_chars(name),
        ptr::from_ref(handlers).cast_mut().cast(),
    );
    // SAFETY: `name` is a C string, and `data` points to a `Handlers`, as `OPERATIONS` expects. The
    // caller guarantees that `dir` is a directory, and that the handlers outlive the file. It holds
    // the mutex, so no other call runs at the same time.
    unsafe { ffi::katomic_debugfs_create_file(name, mode, dir, data, OPERATIONS) }
}

/// Calls `f` with a file's handlers, or fails with `EIO` if its directory has been dropped.
///
/// The file's removal is blocked only until the service's call has begun. If it were blocked during
/// `f`, a closure that removes its own file would deadlock.
///
/// # Safety
///
/// `file` must be an open file that `create` made, and the caller must be in a system call on it.
unsafe fn with_handlers(
    file: *const bindings::file,
    f: impl FnOnce(&Handlers) -> Result,
) -> Result {
    // SAFETY: The caller guarantees that `file` is open and came from `create`, so its data is a
    // `Handlers`. Until `katomic_debugfs_put`, the handlers are valid because the file cannot be
    // removed. The call begins before that, and keeps the service's source, which contains the
    // handlers, until `f` returns. A successful get is followed by exactly one put.
    unsafe {
        let handlers = ffi::katomic_debugfs_get(file).cast::<Handlers>();
        let service = handlers.as_ref().ok_or(EIO)?.service.clone();
        let result = service.call(|| {
            ffi::katomic_debugfs_put(file);
            f(&*handlers)
        });
        result.unwrap_or_else(|| {
            ffi::katomic_debugfs_put(file);
            Err(EIO)
        })
    }
}

/// Opens the file, unless its module is still in `init` or is being unloaded.
///
/// As in C, root may open any file for reading or writing. If the file has no closure for that, the
/// read or the write fails with `EACCES`.
///
/// # Safety
///
/// Only debugfs may call this.
unsafe extern "C" fn open(inode: *mut bindings::inode, file: *mut bindings::file) -> c_int {
    // SAFETY: debugfs passes a file that is being opened, and its inode. If the answer is false,
    // the open fails.
    if !unsafe { ffi::katomic_debugfs_may_open(inode, file) } {
        return ENOENT.to_errno();
    }
    // SAFETY: debugfs passes a file that is being opened. `OPERATIONS` releases it with
    // `single_release`.
    unsafe { bindings::single_open(file, Some(show), ptr::null_mut()) }
}

/// # Safety
///
/// Only `seq_file` may call this, for a file that `open` set up.
unsafe extern "C" fn show(seq: *mut bindings::seq_file, _: *mut c_void) -> c_int {
    // SAFETY: `seq_file` holds the mutex of `seq` during this call, so nothing else uses it. The
    // call is part of a system call on `seq.file`, which `create` made.
    let result = unsafe {
        with_handlers((*seq).file, |handlers| {
            handlers.show.as_ref().ok_or(EACCES)?(SeqFile::from_raw(seq));
            Ok(())
        })
    };
    result.map_or_else(Error::to_errno, |()| 0)
}

/// As `seq_lseek`, but it also accepts `SEEK_END`, which a program that appends uses. The file's
/// size is 0, so that is the same as `SEEK_SET`.
///
/// # Safety
///
/// Only the VFS may call this, for a file that `open` set up.
unsafe extern "C" fn seek(
    file: *mut bindings::file,
    offset: bindings::loff_t,
    whence: c_int,
) -> bindings::loff_t {
    let from_end = whence == bindings::SEEK_END as c_int;
    let whence = if from_end {
        bindings::SEEK_SET as c_int
    } else {
        whence
    };
    // SAFETY: `open` has set the file up with `single_open`, so it has the `seq_file` that
    // `seq_lseek` expects.
    unsafe { bindings::seq_lseek(file, offset, whence) }
}

/// # Safety
///
/// Only the VFS may call this, for a file that `open` set up.
unsafe extern "C" fn write(
    file: *mut bindings::file,
    text: *const c_char,
    len: usize,
    _: *mut bindings::loff_t,
) -> isize {
    let store = |handlers: &Handlers| {
        let (range, store) = handlers.store.as_ref().ok_or(EACCES)?;
        // Read one byte beyond the limit, to tell a text that is too long from one that has a NUL
        // there.
        let mut buffer = [0; parse::MAX_LEN + 1];
        let buffer = &mut buffer[..len.min(parse::MAX_LEN + 1)];
        let text = UserSlice::new(UserPtr::from_ptr(text.cast_mut().cast()), buffer.len());
        text.reader().read_slice(buffer)?;
        store(parse::number(buffer, range)?)
    };
    // SAFETY: The VFS calls this during a system call on an open file with our `OPERATIONS`, which
    // only `create` uses.
    unsafe { with_handlers(file, store) }.map_or_else(|e| e.to_errno() as isize, |()| len as isize)
}
