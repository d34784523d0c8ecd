// SPDX-License-Identifier: GPL-2.0

//! One item for each feature that only some `kernel` crates have. It is not part of the library.
//!
//! `scripts/features.sh` compiles this file with `--cfg` and the name of a probe.

#![allow(unused_imports)]

// This compiles on every supported kernel. If the file fails with no probe selected, the toolchain
// is at fault, and the build stops.
use kernel::sync::atomic::AtomicType;

#[cfg(all_atomic_types)]
const _: () = {
    const fn is_atomic<T: AtomicType>() {}
    is_atomic::<bool>();
    is_atomic::<i8>();
    is_atomic::<i16>();
    is_atomic::<*const u8>();
    is_atomic::<*mut u8>();
};

#[cfg(edeadlk)]
use kernel::error::code::EDEADLK;

#[cfg(interrupt_count)]
use kernel::bindings::HARDIRQ_DISABLE_SHIFT;

#[cfg(interrupt_guard)]
use kernel::interrupt::LocalInterruptDisabled;

#[cfg(raw_try_init)]
use pin_init::raw_try_init;

#[cfg(spinlock_irq)]
use kernel::sync::lock::spinlock::SpinLockIrqBackend;
