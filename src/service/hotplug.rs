// SPDX-License-Identifier: GPL-2.0

//! CPU hotplug callbacks.
//!
//! The closures may sleep. They run under the hotplug lock, so they must not take a lock that is
//! ever held while the hotplug lock is taken. lockdep reports it if they do.
//!
//! A module's closures run one at a time. When a CPU comes online they run in the order in which
//! they were registered, and when it goes offline, in the opposite order. However many closures a
//! module registers, it uses at most two of the kernel's dynamic hotplug states.
//!
//! # Examples
//!
//! ```
//! use katomic::{define_per_cpu, hotplug, local::LocalBool, smp};
//!
//! define_per_cpu!(static READY: LocalBool = LocalBool::new(false));
//! let ready = || READY.iter().filter(|&(_cpu, ready)| ready).count();
//!
//! let hooks = hotplug::register(
//!     |here| {
//!         READY.get_with(here).set(true);
//!         Ok(())
//!     },
//!     |here| READY.get_with(here).set(false),
//! )?;
//! assert_eq!(ready(), smp::online_cpus().count());
//! drop(hooks);
//! assert_eq!(ready(), 0);
//! ```

use super::{
    lifetime::{owner::Owner, Handle, Service, Source},
    lockdep::Class,
    work,
};
use crate::{
    compat,
    cpu::{
        guard::{self, MigrateGuard},
        hotplug_lock::{with_borrowed_lock, with_lock_unchecked},
        smp::{self, CpusGuard},
    },
    registry::{
        list::{impl_item, List, Node},
        Registry,
    },
};
use core::cell::Cell;
use kernel::{
    bindings,
    cpu::CpuId,
    error::to_result,
    new_mutex,
    prelude::*,
    sync::{Mutex, MutexGuard},
};

/// Keeps the closures of [`register`] or [`on_dead`] registered.
///
/// [Dropping](crate#dropping-a-service) it unregisters them, and calls the `offline` closure of
/// `register` on each online CPU. If the task may not sleep, has migration disabled or holds the
/// hotplug lock, as in any hotplug closure, a work item does that later. Until then the closures
/// are still called.
#[must_use = "the closures are unregistered when this is dropped"]
pub struct Hooks {
    _handle: Handle<Hook>,
}

/// Which of the module's two hotplug states a hook belongs to.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The hook runs on the CPU that is coming or going. C: `CPUHP_AP_ONLINE_DYN`.
    Online,
    /// The hook runs on another CPU, after the CPU has gone offline. C: `CPUHP_BP_PREPARE_DYN`.
    Dead,
}

/// A hook's closure. It gets the CPU, and true if that is coming online or false if it is going
/// offline. An error is ignored for a CPU that is going offline.
type OnChange = dyn Fn(&CpusGuard, CpuId, bool) -> Result + Send + Sync;

/// One registration of [`register`] or [`on_dead`].
///
/// # Invariants
///
/// The hook is the source of a service of this module. `node` is used only under the locks that
/// protect the module's [`HookLists`].
struct Hook {
    node: Node<Self>,
    stage: Stage,
    registry: &'static Registry,
    /// Whether `Hook::register` succeeded. It does not change once `add` has returned.
    registered: Cell<bool>,
    on_change: KBox<OnChange>,
}

// SAFETY: `node` is used only under the locks of `HookLists`, whichever task owns the hook. The
// other fields are `Send`.
unsafe impl Send for Hook {}

// SAFETY: `node` is used only under the locks of `HookLists`. `registered` is written only by the
// task that creates the hook, and read only in `drop`. The other fields are `Sync`.
unsafe impl Sync for Hook {}

impl_item!(Hook);

/// A module's hooks, in one list for each [`Stage`], oldest first.
///
/// # Invariants
///
/// The lists are used either under `changing` with the hotplug lock held for reading, or in a
/// hotplug callback, where that lock is held for writing. A callback does not take `changing`,
/// because lockdep would report that as a possible deadlock.
#[pin_data]
pub(super) struct HookLists {
    #[pin]
    changing: Mutex<()>,
    lists: [HookList; 2],
}

/// # Invariants
///
/// Unless `hooks` is empty, `state` is the number of a hotplug state that the module has set up.
struct HookList {
    hooks: List<Hook>,
    state: Cell<bindings::cpuhp_state>,
}

impl HookLists {
    pub(super) fn new() -> impl PinInit<Self> {
        pin_init!(Self {
            changing <- new_mutex!((), "katomic_hooks"),
            lists: [(); 2].map(|()| HookList { hooks: List::new(), state: Cell::new(0) }),
        })
    }

    /// # Safety
    ///
    /// A hook of this module must exist for `'a`.
    unsafe fn of_this_module<'a>() -> &'a Self {
        // SAFETY: The caller guarantees that a hook exists, so its service is unfinished. The
        // module's owner is not freed until all its services have finished.
        unsafe { &(*Owner::existing()).hooks }
    }
}

impl HookList {
    fn set_up_state(&self, _: &CpusGuard, stage: Stage) -> Result {
        type Callback = unsafe extern "C" fn(c_uint) -> c_int;
        let (range, name, up, down): (_, _, Option<Callback>, Callback) = match stage {
            Stage::Online => (
                bindings::cpuhp_state_CPUHP_AP_ONLINE_DYN,
                c"katomic:online",
                Some(cpu_online),
                cpu_offline,
            ),
            Stage::Dead => (
                bindings::cpuhp_state_CPUHP_BP_PREPARE_DYN,
                c"katomic:dead",
                None,
                cpu_dead,
            ),
        };
        let name = compat::c_chars(name);
        // SAFETY: The `CpusGuard` shows that the hotplug lock is held. The state is removed with
        // the last hook of this list, before the module is freed, so its name and callbacks outlive
        // it.
        let state = unsafe {
            bindings::__cpuhp_setup_state_cpuslocked(range, name, false, up, Some(down), false)
        };
        self.state.set(state);
        to_result(state)
    }

    /// Takes `hook` out of the list, and removes the hotplug state if it was the last one.
    fn remove(&self, _: &CpusGuard, hook: &Hook) {
        // SAFETY: `Hook::register` put the hook in this list. It calls this only if it then fails,
        // and `drop` calls this only if it succeeded. Both hold `changing`.
        unsafe { self.hooks.remove(hook) };
        if self.hooks.first().is_none() {
            // SAFETY: The `CpusGuard` shows that the hotplug lock is held. The list had a hook
            // until now, so `state` is a state that this module has set up.
            unsafe { bindings::__cpuhp_remove_state_cpuslocked(self.state.get(), false) };
        }
    }

    /// Runs the hooks for a CPU that is coming online. If one fails, the hooks before it are run
    /// again as if the CPU were going offline.
    fn bring_up(&self, cpus: &CpusGuard, cpu: CpuId) -> Result {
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
    fn take_down(&self, cpus: &CpusGuard, cpu: CpuId, skipped: usize) {
        for hook in self.hooks.newest_first().skip(skipped) {
            let _ = (hook.on_change)(cpus, cpu, false);
        }
    }
}

/// Runs the hooks of `stage` for a CPU that is coming online (`up`) or going offline.
///
/// # Safety
///
/// Only a callback of one of the module's hotplug states may call this, with its CPU.
unsafe fn on_transition(cpu: c_uint, stage: Stage, up: bool) -> c_int {
    // SAFETY: The state exists only while the module has a hook, and removing a hook needs the
    // hotplug lock, which is held for writing during this callback. The kernel passes the number of
    // a possible CPU.
    let (lists, cpu) = unsafe { (HookLists::of_this_module(), CpuId::from_u32_unchecked(cpu)) };
    // INVARIANT: The kernel runs these callbacks only with the hotplug lock held for writing.
    let list = &lists.lists[stage as usize];
    let run = |cpus: &CpusGuard| match up {
        true => list.bring_up(cpus, cpu),
        false => {
            list.take_down(cpus, cpu, 0);
            Ok(())
        }
    };
    // SAFETY: The hotplug core holds the lock, and either runs this callback itself or waits for
    // it. The closures are `Send` and `Sync` and a `CpusGuard` is neither, so they cannot store
    // one.
    let result = Registry::get().and_then(|registry| unsafe { with_borrowed_lock(registry, run) });
    result.map_or_else(Error::to_errno, |()| 0)
}

macro_rules! callbacks {
    ($($name:ident: $stage:ident, $up:literal;)*) => {$(
        /// # Safety
        ///
        /// Only the hotplug core may call this.
        unsafe extern "C" fn $name(cpu: c_uint) -> c_int {
            // SAFETY: This function is a callback of one of the module's states, and `cpu` is the
            // hotplug core's argument.
            unsafe { on_transition(cpu, Stage::$stage, $up) }
        }
    )*};
}

callbacks! {
    cpu_online: Online, true;
    cpu_offline: Online, false;
    cpu_dead: Dead, false;
}

impl Hook {
    /// Returns the CPUs that this hook must be run on when it is registered or removed.
    fn cpus(&self, _: &CpusGuard) -> impl Iterator<Item = CpuId> + '_ {
        smp::online_cpus().filter(|_| self.stage == Stage::Online)
    }

    /// Runs the hook's closure in a task on `cpu`, and waits for it.
    fn run_on(&self, cpus: &CpusGuard, cpu: CpuId, up: bool) -> Result {
        Class::UNDER_HOTPLUG_LOCK.note_wait();
        let mut result = Ok(());
        work::call_on(cpus, cpu, &mut |cpus| {
            result = (self.on_change)(cpus, cpu, up)
        })?;
        result
    }

    /// Runs the hook on the first `count` of its CPUs as if they were going offline.
    fn undo(&self, cpus: &CpusGuard, count: usize) {
        for cpu in self.cpus(cpus).take(count) {
            let _ = self.run_on(cpus, cpu, false);
        }
    }

    /// Locks `changing`, and returns the list for this hook's stage together with the mutex's
    /// guard.
    fn lock_list(&self, _: &CpusGuard) -> (&HookList, MutexGuard<'_, ()>) {
        // SAFETY: `self` is a hook of this module, and the result does not outlive the borrow of
        // it.
        let all = unsafe { HookLists::of_this_module() };
        (&all.lists[self.stage as usize], all.changing.lock())
    }

    fn register(&self, cpus: &CpusGuard) -> Result {
        let (list, _changing) = self.lock_list(cpus);
        if list.hooks.first().is_none() {
            list.set_up_state(cpus, self.stage)?;
        }
        // SAFETY: The hook is new, so it is in no list, and it is pinned in its box. It is removed
        // below on failure, and otherwise by its `drop`.
        unsafe { list.hooks.push(self) };
        for (done, cpu) in self.cpus(cpus).enumerate() {
            self.run_on(cpus, cpu, true).inspect_err(|_| {
                self.undo(cpus, done);
                list.remove(cpus, self);
            })?;
        }
        self.registered.set(true);
        Ok(())
    }
}

impl Source for Hook {
    fn end(service: &Service) {
        // Dropping a hook takes the hotplug lock and then `changing`, whose holder may be running
        // another hook's closure under the hotplug lock. So it counts as a wait for the holders of
        // that lock.
        let registry = service.registry();
        if registry
            .waiting_for(&registry.hotplug, || service.end())
            .is_err()
        {
            service.end_later();
        }
    }
}

impl Drop for Hook {
    fn drop(&mut self) {
        if !self.registered.get() {
            return;
        }
        // Taking the lock cannot deadlock. Either `end` has checked that, or this is the teardown
        // work item or the module's unloading, which is in no closure and does not hold the hotplug
        // lock.
        with_lock_unchecked(self.registry, |cpus| {
            let (list, _changing) = self.lock_list(cpus);
            self.undo(cpus, usize::MAX);
            list.remove(cpus, self);
        });
    }
}

fn add(
    stage: Stage,
    on_change: impl Fn(&CpusGuard, CpuId, bool) -> Result + Send + Sync + 'static,
) -> Result<Hooks> {
    let registry = Registry::get()?;
    let handle = Handle::new(|_| {
        let hook = Hook {
            node: Node::new(),
            stage,
            registry,
            registered: Cell::new(false),
            on_change: KBox::new(on_change, GFP_KERNEL)?,
        };
        Ok(KBox::pin(hook, GFP_KERNEL)?)
    })?;
    // Registering waits for `changing`, whose holder may be running a closure under the hotplug
    // lock. So it counts as a wait for the holders of that lock, even if this task is one of them.
    let register = |hook: &Hook| {
        registry.waiting_for(&registry.hotplug, || {
            with_lock_unchecked(registry, |cpus| hook.register(cpus))
        })?
    };
    handle.start(register).map(|_handle| Hooks { _handle })
}

/// Calls `online` on each CPU that is online or comes online, and `offline` on each CPU before it
/// goes offline. C: `cpuhp_setup_state()` with `CPUHP_AP_ONLINE_DYN`.
///
/// If `online` fails for a CPU that is coming online, that CPU stays offline. If it fails for a CPU
/// that is online already, `register` calls `offline` on the CPUs that it has set up so far, and
/// returns the error.
///
/// If the kernel abandons taking a CPU offline, it calls `online` again, and as in C it warns if
/// that fails. Other tasks can still run on a CPU after `offline`, so drain the CPU's data in
/// [`on_dead`].
///
/// Fails with `ENOMEM`, with `ENOSPC` if the kernel has no dynamic hotplug state left, and with
/// `EDEADLK` if the task may not sleep, has migration disabled or holds the hotplug lock.
#[doc(alias("cpuhp_setup_state", "cpuhp_state_add_instance", "cpuhp_remove_state"))]
pub fn register(
    online: impl Fn(&MigrateGuard) -> Result + Send + Sync + 'static,
    offline: impl Fn(&MigrateGuard) + Send + Sync + 'static,
) -> Result<Hooks> {
    add(Stage::Online, move |_, _, up| {
        // This runs in a thread that is bound to the CPU.
        let here = guard::disable_migration();
        if up {
            return online(&here);
        }
        offline(&here);
        Ok(())
    })
}

/// Calls `dead` on another CPU after each CPU has gone offline, or has failed to come online.
///
/// It can drain the CPU's data with [`lock_offline`](crate::percpu::PerCpu::lock_offline). The
/// errors are those of [`register`]. C: `cpuhp_setup_state()` with `CPUHP_BP_PREPARE_DYN`.
pub fn on_dead(dead: impl Fn(&CpusGuard, CpuId) + Send + Sync + 'static) -> Result<Hooks> {
    add(Stage::Dead, move |cpus, cpu, _| {
        dead(cpus, cpu);
        Ok(())
    })
}
