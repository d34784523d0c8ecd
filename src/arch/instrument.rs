// SPDX-License-Identifier: GPL-2.0

//! Tells KASAN and KCSAN of each access, as `include/linux/instrumented.h` does.
//!
//! Neither sanitizer sees the accesses inside assembly, and the kernel does not compile Rust for
//! KCSAN at all. So, as in C, each operation calls their checks once before it calls the back end.
//! Hardware-tag KASAN needs no such call, and the generic back end calls C that makes its own.

use super::{Mode, Order, Slot};
use kernel::{
    bindings,
    ffi::{c_int, c_uint, c_void},
};

const NATIVE: bool = !cfg!(katomic_backend = "generic");
const KASAN: bool = cfg!(any(CONFIG_KASAN_GENERIC, CONFIG_KASAN_SW_TAGS));

/// Whether this kernel checks accesses in software.
#[cfg(katomic_backend = "generic")]
pub(super) const INSTRUMENTED: bool = KASAN || cfg!(CONFIG_KCSAN);

// The flags that describe an access to KCSAN. A plain read has none of them.
const WRITE: c_int = bindings::KCSAN_ACCESS_WRITE as c_int;
const COMPOUND: c_int = bindings::KCSAN_ACCESS_COMPOUND as c_int;
const ATOMIC: c_int = bindings::KCSAN_ACCESS_ATOMIC as c_int;

unsafe extern "C" {
    // Those marked `safe` use only the sanitizer's own metadata, and never dereference `p`.
    safe fn __kasan_check_read(p: *const c_void, size: c_uint) -> bool;
    safe fn __kasan_check_write(p: *const c_void, size: c_uint) -> bool;
    fn __kcsan_check_access(p: *const c_void, size: usize, kind: c_int);
    safe fn __kcsan_mb();
    safe fn __kcsan_rmb();
    safe fn __kcsan_wmb();
    safe fn __kcsan_release();
}

/// A barrier, for KCSAN's model of weak memory.
#[derive(Clone, Copy)]
pub(crate) enum Fence {
    Full,
    Loads,
    Stores,
    Release,
}

impl Fence {
    /// Tells KCSAN that this barrier is about to run.
    #[inline(always)]
    pub(crate) fn announce(self) {
        if NATIVE && cfg!(all(CONFIG_KCSAN_WEAK_MEMORY, CONFIG_SMP)) {
            match self {
                Self::Full => __kcsan_mb(),
                Self::Loads => __kcsan_rmb(),
                Self::Stores => __kcsan_wmb(),
                Self::Release => __kcsan_release(),
            }
        }
    }
}

/// Each method reports an access to the sanitizers, and returns the slot so that the caller can
/// then make that access.
impl<T> Slot<T> {
    #[inline(always)]
    fn announce(&self, order: Order, kind: c_int) -> &Self {
        match order {
            Order::Full => Fence::Full.announce(),
            Order::Release => Fence::Release.announce(),
            _ => (),
        }
        let (p, size) = (self.as_ptr().cast(), size_of::<T>());
        if NATIVE && KASAN {
            match kind & WRITE {
                0 => __kasan_check_read(p, size as c_uint),
                _ => __kasan_check_write(p, size as c_uint),
            };
        }
        let ignored = kind & ATOMIC != 0 && cfg!(CONFIG_KCSAN_IGNORE_ATOMICS);
        if NATIVE && cfg!(CONFIG_KCSAN) && !ignored {
            // SAFETY: KCSAN may read `size` bytes at `p`, and a `&Slot<T>` points to a live `T`.
            unsafe { __kcsan_check_access(p, size, kind) };
        }
        self
    }

    #[inline(always)]
    pub(crate) fn for_load(&self) -> &Self {
        self.announce(Order::Relaxed, ATOMIC)
    }

    #[inline(always)]
    pub(crate) fn for_store<M: Mode>(&self) -> &Self {
        self.announce(M::ORDER, ATOMIC | WRITE)
    }

    #[inline(always)]
    pub(crate) fn for_update<M: Mode>(&self) -> &Self {
        self.announce(M::ORDER, ATOMIC | WRITE | COMPOUND)
    }

    /// For arithmetic on a `local_t`. On x86 it reports nothing, because C's `local_t` arithmetic
    /// is assembly without instrumentation there.
    #[inline(always)]
    pub(crate) fn for_local_update(&self) -> &Self {
        if cfg!(katomic_backend = "x86_64") {
            return self;
        }
        self.for_update::<super::OneCpu>()
    }

    /// For a non-atomic bit operation. `reads` says whether it returns the old bit.
    #[inline(always)]
    pub(crate) fn for_plain_write(&self, reads: bool) -> &Self {
        self.announce(Order::Relaxed, if reads { WRITE | COMPOUND } else { WRITE })
    }
}
