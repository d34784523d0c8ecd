// SPDX-License-Identifier: GPL-2.0

//! What `katomic_core` shares with `katomic_driver`. Both include this file.

#![allow(dead_code, reason = "each module uses a part")]

use katomic::{
    atomic::Atomic, debugfs::Dir, hotplug::Hooks, kthread::Threads, local::Local,
    timer::PeriodicTimer, work,
};
use kernel::{
    prelude::*,
    sync::{Arc, Mutex},
};

unsafe extern "C" {
    /// The address of the `Bus` of `katomic_core`. `slot.c` defines and exports the variable.
    pub(crate) static mut test_shared_bus: *const c_void;
}

/// One service of each kind, which `katomic_driver` creates and leaves with `katomic_core`.
#[repr(C)]
pub(crate) struct Left {
    pub(crate) timer: PeriodicTimer,
    pub(crate) dir: Dir,
    pub(crate) queue: work::Queue,
    pub(crate) work: work::PerCpuWork<Local>,
    pub(crate) hooks: Hooks,
    pub(crate) threads: Threads,
}

#[pin_data]
#[repr(C)]
pub(crate) struct Bus {
    /// A timer of `katomic_core`, whose closure is nearly always running.
    pub(crate) poll: PeriodicTimer,
    pub(crate) ring: Arc<Ring>,
    pub(crate) queue: work::Queue,
    /// This and `register` point into `katomic_core`, so they use that module's copy of katomic to
    /// take the hotplug lock and to register a hook.
    pub(crate) lock_cpus: fn() -> Result<katomic::smp::CpusGuard>,
    pub(crate) register: fn() -> Result,
    #[pin]
    pub(crate) dir: Mutex<Dir>,
    #[pin]
    pub(crate) left: Mutex<Option<Left>>,
}

/// Lets the closures of two timers pause each other.
#[pin_data]
#[repr(C)]
pub(crate) struct Ring {
    /// The timer of `katomic_driver`, which the closure of `poll` takes out and pauses.
    #[pin]
    pub(crate) driver: Mutex<Option<Arc<PeriodicTimer>>>,
    pub(crate) inside: Atomic<u32>,
    pub(crate) refused: Atomic<u32>,
    pub(crate) done: Atomic<u32>,
}

impl Ring {
    /// Waits until both timers' closures have called this, and then pauses `other`.
    pub(crate) fn pause(&self, other: &PeriodicTimer) {
        use katomic::atomic::{Full, Relaxed};

        self.inside.inc(Relaxed);
        while self.inside.load(Relaxed) < 2 {
            sleep_ms(2);
        }
        self.refused
            .add(other.set_period_ms(0).is_err().into(), Relaxed);
        self.done.fetch_inc(Full);
    }
}

pub(crate) fn sleep_ms(ms: i64) {
    kernel::time::delay::fsleep(kernel::time::Delta::from_millis(ms));
}
