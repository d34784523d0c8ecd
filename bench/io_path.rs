// SPDX-License-Identifier: GPL-2.0

//! The handlers of the `io/` cases. `io_path_c.c` has the same handlers in C, and the loops that
//! call both.

use katomic::{
    atomic::{Atomic, Relaxed},
    percpu::{PerCpuRefcount, TagAllocator},
};
use kernel::prelude::*;

/// C holds only a pointer to this.
#[pin_data]
struct Host {
    #[pin]
    users: PerCpuRefcount,
    status: Atomic<i32>,
    #[pin]
    tags: TagAllocator,
}

/// Returns a host with `depth` tags, which is never freed, or null.
#[no_mangle]
extern "C" fn rust_new_host(depth: u32) -> Option<&'static Host> {
    let host = try_pin_init!(Host {
        users <- PerCpuRefcount::new(GFP_KERNEL),
        status: Atomic::new(0),
        tags <- TagAllocator::new(depth as usize, GFP_KERNEL),
    });
    let host = KBox::pin_init(host, GFP_KERNEL).ok()?;
    // SAFETY: Only a shared reference to the host is left, so it is never moved.
    Some(KBox::leak(unsafe { Pin::into_inner_unchecked(host) }))
}

#[no_mangle]
extern "C" fn rust_read_status(host: &Host) -> c_int {
    match host.users.tryget_live() {
        Some(_user) => host.status.load(Relaxed),
        None => ENODEV.to_errno(),
    }
}

#[no_mangle]
extern "C" fn rust_get_tag(host: &Host) -> c_int {
    let tag = host.tags.try_get();
    tag.map_or(-1, |tag| tag.into_index() as c_int)
}

#[no_mangle]
extern "C" fn rust_put_tag(host: &Host, tag: u32) -> c_int {
    let result = host.tags.put(tag as usize);
    result.map_or_else(Error::to_errno, |()| 0)
}
