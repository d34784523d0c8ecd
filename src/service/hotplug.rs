// SPDX-License-Identifier: GPL-2.0

//! Closures for CPUs that come and go.
//!
//! They may sleep. They run under the hotplug lock, so they must not take a lock under which that one
//! is taken; lockdep reports it if they do.
//!
//! A module's closures run one at a time. When a CPU comes online they run in the order in which they
//! were registered, and when it goes, in the opposite order. However many a module registers, it uses
//! at most two of the kernel's hotplug states.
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

/// Keeps closures registered.
///
/// [Dropping](crate#dropping-a-service) it calls `offline` on each online CPU. Where the task holds
/// the hotplug lock, as in any hotplug closure, a work item does that later, and until then the
/// closures are still called.
#[must_use = "the closures are unregistered when this is dropped"]
pub struct Hooks {
    _handle: Handle<Hook>,
}

/// Which of the module's two hotplug states a hook belongs to.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// It runs on the CPU, which is online.
    Online,
    /// It runs on another CPU, when this one is dead.
    Dead,
}

/// Gets the CPU, and whether it is coming. Only a CPU that is coming can be refused.
type OnChange = dyn Fn(&CpusGuard, CpuId, bool) -> Result + Send + Sync;

/// # Invariants
///
/// The hook is the source of a service of this module. `node` is used only as the module's
/// [`HookLists`] may be.
struct Hook {
    node: Node<Self>,
    stage: Stage,
    registry: &'static Registry,
    /// Whether `register` succeeded. It does not change once the hook has a handle.
    registered: Cell<bool>,
    on_change: KBox<OnChange>,
}

// SAFETY: The locks of the lists protect the node, whichever task has the hook.
unsafe impl Send for Hook {}

// SAFETY: Those locks protect the node. `registered` is set by the creator, and read only in `drop`.
unsafe impl Sync for Hook {}

impl_item!(Hook);

/// A module's hooks, oldest first.
///
/// # Invariants
///
/// A task that uses the lists holds either the hotplug lock as a reader and `changing`, or that lock
/// as the writer. The writer does not take `changing`, which lockdep would report.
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
        // SAFETY: The owner is valid while any of the module's services is unfinished.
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
        // SAFETY: The hotplug lock is held. The state is removed with the module's last hook, so its
        // name and functions outlive it.
        let state = unsafe {
            bindings::__cpuhp_setup_state_cpuslocked(range, name, false, up, Some(down), false)
        };
        self.state.set(state);
        to_result(state)
    }

    fn remove(&self, _: &CpusGuard, hook: &Hook) {
        // SAFETY: Both callers have put the hook in this list, and they hold the mutex.
        unsafe { self.hooks.remove(hook) };
        if self.hooks.first().is_none() {
            // SAFETY: The hotplug lock is held, and the state was set up for the list's first hook.
            unsafe { bindings::__cpuhp_remove_state_cpuslocked(self.state.get(), false) };
        }
    }

    /// Runs the hooks for a CPU that is coming. If one fails, it undoes those before it.
    fn bring_up(&self, cpus: &CpusGuard, cpu: CpuId) -> Result {
        for (done, hook) in self.hooks.oldest_first().enumerate() {
            (hook.on_change)(cpus, cpu, true).inspect_err(|_| {
                let later = self.hooks.oldest_first().skip(done).count();
                self.take_down(cpus, cpu, later);
            })?;
        }
        Ok(())
    }

    /// Runs the hooks, but for the newest `skipped`, for a CPU that is going or gone.
    fn take_down(&self, cpus: &CpusGuard, cpu: CpuId, skipped: usize) {
        for hook in self.hooks.newest_first().skip(skipped) {
            let _ = (hook.on_change)(cpus, cpu, false);
        }
    }
}

/// # Safety
///
/// Only a callback of one of the module's hotplug states may call this, with its CPU.
unsafe fn on_transition(cpu: c_uint, stage: Stage, up: bool) -> c_int {
    // SAFETY: The state exists only while the module has a hook. The kernel passes a possible CPU.
    let (lists, cpu) = unsafe { (HookLists::of_this_module(), CpuId::from_u32_unchecked(cpu)) };
    // INVARIANT: The kernel calls these states only under the write lock.
    let list = &lists.lists[stage as usize];
    let run = |cpus: &CpusGuard| match up {
        true => list.bring_up(cpus, cpu),
        false => {
            list.take_down(cpus, cpu, 0);
            Ok(())
        }
    };
    // SAFETY: The hotplug core holds its lock and waits for this callback. The closures are `Send`
    // and `Sync`, so they have nowhere to keep a guard.
    let result = Registry::get().and_then(|registry| unsafe { with_borrowed_lock(registry, run) });
    result.map_or_else(Error::to_errno, |()| 0)
}

macro_rules! callbacks {
    ($($name:ident: $stage:ident, $up:literal;)*) => {$(
        /// # Safety
        ///
        /// Only the hotplug core may call this.
        unsafe extern "C" fn $name(cpu: c_uint) -> c_int {
            // SAFETY: This is a callback of one of the module's states.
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

    fn run_on(&self, cpus: &CpusGuard, cpu: CpuId, up: bool) -> Result {
        Class::UNDER_HOTPLUG_LOCK.note_wait();
        let mut result = Ok(());
        work::call_on(cpus, cpu, &mut |cpus| {
            result = (self.on_change)(cpus, cpu, up)
        })?;
        result
    }

    /// Runs the hook for the first `count` of its CPUs as if they were going.
    fn undo(&self, cpus: &CpusGuard, count: usize) {
        for cpu in self.cpus(cpus).take(count) {
            let _ = self.run_on(cpus, cpu, false);
        }
    }

    /// Returns the hook's list, and the guard that lets a reader of the hotplug lock use it.
    fn lock_list(&self, _: &CpusGuard) -> (&HookList, MutexGuard<'_, ()>) {
        // SAFETY: This hook exists.
        let all = unsafe { HookLists::of_this_module() };
        (&all.lists[self.stage as usize], all.changing.lock())
    }

    fn register(&self, cpus: &CpusGuard) -> Result {
        let (list, _changing) = self.lock_list(cpus);
        if list.hooks.first().is_none() {
            list.set_up_state(cpus, self.stage)?;
        }
        // SAFETY: The hook is new and pinned. It is removed below or when it is dropped.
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
        // Removing a hook takes the hotplug lock, and then waits for other hooks, which hold it.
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
        // Either `end` has ruled a deadlock out, or this task is in no closure and holds no lock.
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
    // Another registration may have the mutex, and its closures hold the hotplug lock.
    let register = |hook: &Hook| {
        registry.waiting_for(&registry.hotplug, || {
            with_lock_unchecked(registry, |cpus| hook.register(cpus))
        })?
    };
    handle.start(register).map(|_handle| Hooks { _handle })
}

/// Calls `online` on each CPU that is or comes online, and `offline` on it before it goes.
///
/// An error from `online` keeps that CPU offline. For a CPU that is online already, it undoes the
/// others with `offline` and is returned. When the kernel gives up taking a CPU offline it calls
/// `online` again, and as in C it warns if that fails. Other tasks can still run on a CPU after `offline`, so
/// drain its data in [`on_dead`].
///
/// Fails with `ENOMEM`, or with `EDEADLK` where the task may not sleep, has migration disabled or
/// holds the hotplug lock. C: `cpuhp_setup_state()` with `CPUHP_AP_ONLINE_DYN`.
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
