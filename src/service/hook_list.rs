// SPDX-License-Identifier: GPL-2.0

//! A module's hotplug hooks, in the order in which they run.

use crate::{
    cpu::smp::CpusGuard,
    registry::list::{impl_item, List, Node},
    sync::lock_class::new_lock,
};
use core::cell::Cell;
use kernel::{bindings, cpu::CpuId, prelude::*, sync::Mutex};

/// A hook's closure. It gets the CPU, and true if that is coming online or false if it is going
/// offline. An error is ignored for a CPU that is going offline.
pub(super) type OnChange = dyn Fn(&CpusGuard, CpuId, bool) -> Result + Send + Sync;

/// A closure that can be in a [`HookList`].
pub(super) struct Hook {
    node: Node<Self>,
    pub(super) on_change: KBox<OnChange>,
}

impl_item!(Hook);

impl Hook {
    pub(super) fn new(on_change: KBox<OnChange>) -> Self {
        Self {
            node: Node::new(),
            on_change,
        }
    }
}

/// A module's hooks, in one list for each of its two hotplug states.
///
/// The lists may be used either under `changing` with the hotplug lock held for reading, or in a
/// hotplug callback, where that lock is held for writing. A callback does not take `changing`,
/// because lockdep would report that as a possible deadlock.
#[pin_data]
pub(super) struct HookLists {
    #[pin]
    pub(super) changing: Mutex<()>,
    pub(super) lists: [HookList; 2],
}

impl HookLists {
    pub(super) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            changing <- new_lock!((), b"katomic_hooks\0"),
            lists: [(); 2].map(|()| HookList { hooks: List::new(), state: Cell::new(0) }),
        })
    }
}

/// The hooks of one hotplug state, oldest first.
pub(super) struct HookList {
    pub(super) hooks: List<Hook>,
    /// The number of the state, which the module has set up unless `hooks` is empty.
    pub(super) state: Cell<bindings::cpuhp_state>,
}

impl HookList {
    /// Runs the hooks for a CPU that is coming online. If one fails, the hooks before it are run
    /// again as if the CPU were going offline.
    pub(super) fn bring_up(&self, cpus: &CpusGuard, cpu: CpuId) -> Result {
        for (done, hook) in self.hooks.oldest_first().enumerate() {
            (hook.on_change)(cpus, cpu, true).inspect_err(|_| {
                let later = self.hooks.oldest_first().skip(done).count();
                self.take_down(cpus, cpu, later);
            })?;
        }
        Ok(())
    }

    /// Runs the hooks, newest first, for a CPU that is going or has gone offline. It leaves out the
    /// `skipped` newest ones.
    pub(super) fn take_down(&self, cpus: &CpusGuard, cpu: CpuId, skipped: usize) {
        for hook in self.hooks.newest_first().skip(skipped) {
            let _ = (hook.on_change)(cpus, cpu, false);
        }
    }
}
