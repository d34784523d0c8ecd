// SPDX-License-Identifier: GPL-2.0

//! What happens when user space opens, reads and writes a file.

use crate::{
    compat, ffi,
    service::{lifetime::ServiceRef, lockdep::Class, parse},
};
use core::{ffi::CStr, ops::RangeInclusive, ptr};
use kernel::{bindings, prelude::*, seq_file::SeqFile, uaccess::UserSlice};

pub(super) type Show = KBox<dyn Fn(&SeqFile) + Send + Sync>;
pub(super) type Store = KBox<dyn Fn(u32) -> Result + Send + Sync>;

/// What a file does. Its inode's `i_private` points to this.
pub(super) struct Handlers {
    pub(super) service: ServiceRef,
    pub(super) class: Class,
    pub(super) show: Option<Show>,
    pub(super) store: Option<(RangeInclusive<u32>, Store)>,
}

/// A constant, not a static, so that only a module with files has it.
const OPERATIONS: &bindings::file_operations = &bindings::file_operations {
    owner: ffi::this_module(),
    open: Some(open),
    read: Some(bindings::seq_read),
    write: Some(write),
    llseek: Some(seek),
    release: Some(bindings::single_release),
    // SAFETY: Null pointers and no flags are valid for the other fields.
    ..unsafe { core::mem::zeroed() }
};

/// Returns the new file, or an error pointer.
///
/// # Safety
///
/// `dir` must be a debugfs directory. `handlers` must be a part of the source of its own service, and
/// that source must remove the file when it is dropped.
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
    // SAFETY: `data` is a `Handlers`, as the operations expect, and it outlives the file.
    unsafe { ffi::katomic_debugfs_create_file(name, mode, dir, data, OPERATIONS) }
}

/// Calls `f` with a file's handlers, or fails with `EIO` if its directory has been dropped.
///
/// debugfs keeps the file only until the call has begun, so that `f` can remove it.
///
/// # Safety
///
/// `file` must be an open file that `create` made, and the caller must be in a system call on it.
unsafe fn with_handlers(
    file: *const bindings::file,
    f: impl FnOnce(&Handlers) -> Result,
) -> Result {
    // SAFETY: The handlers live until the put, because the file is not removed before. They live from
    // the start of the call to its end, because they are a part of the service's source.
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

/// As in C, root may open any file in any way, and only the read or the write is refused.
///
/// # Safety
///
/// Only debugfs may call this.
unsafe extern "C" fn open(_: *mut bindings::inode, file: *mut bindings::file) -> c_int {
    // SAFETY: The function only reads the module's state.
    if !unsafe { ffi::katomic_module_is_running() } {
        return ENOENT.to_errno();
    }
    // SAFETY: The file is being opened.
    unsafe { bindings::single_open(file, Some(show), ptr::null_mut()) }
}

/// # Safety
///
/// Only `seq_file` may call this, for a file that `open` set up.
unsafe extern "C" fn show(seq: *mut bindings::seq_file, _: *mut c_void) -> c_int {
    // SAFETY: `seq` is ours during the call, which is part of a system call on its file.
    let result = unsafe {
        with_handlers((*seq).file, |handlers| {
            handlers.show.as_ref().ok_or(EACCES)?(SeqFile::from_raw(seq));
            Ok(())
        })
    };
    result.map_or_else(Error::to_errno, |()| 0)
}

/// A program that appends seeks to the end, which is at the file's size of 0.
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
    // SAFETY: The file is a `seq_file`.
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
        // One byte more tells a text that is too long from one that a NUL ends.
        let mut buffer = [0; parse::MAX_LEN + 1];
        let buffer = &mut buffer[..len.min(parse::MAX_LEN + 1)];
        let text = UserSlice::new(UserPtr::from_ptr(text.cast_mut().cast()), buffer.len());
        text.reader().read_slice(buffer)?;
        store(parse::number(buffer, range)?)
    };
    // SAFETY: The requirement is the same.
    unsafe { with_handlers(file, store) }.map_or_else(|e| e.to_errno() as isize, |()| len as isize)
}
