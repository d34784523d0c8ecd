// SPDX-License-Identifier: GPL-2.0

//! Tells KASAN and KCSAN of each access, as `include/linux/instrumented.h` does.
//!
//! Neither sees into assembly, and the kernel does not compile Rust for KCSAN at all. As in C, the
//! checks stand in front of the back end, once for each operation. Hardware-tag KASAN needs none,
//! and the generic back end calls C that has its own.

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
    // These look only at the checker's own records of an address.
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

/// Each method announces an access, and returns the slot for it.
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
            // SAFETY: KCSAN may read the memory, and a slot is valid for that.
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

    /// For the arithmetic of a `local_t`, which is bare assembly in x86's C.
    #[inline(always)]
    pub(crate) fn for_local_update(&self) -> &Self {
        if cfg!(katomic_backend = "x86_64") {
            return self;
        }
        self.for_update::<super::OneCpu>()
    }

    /// For a non-atomic bit operation, which may or may not return the old bit.
    #[inline(always)]
    pub(crate) fn for_plain_write(&self, reads: bool) -> &Self {
        self.announce(Order::Relaxed, if reads { WRITE | COMPOUND } else { WRITE })
    }
}
