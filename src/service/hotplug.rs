// SPDX-License-Identifier: GPL-2.0

//! CPU hotplug callbacks.
//!
//! The closures may sleep. They run under the hotplug lock, so they must not take a lock that is
//! ever held while the hotplug lock is taken, nor pause or drop a service whose closure takes such a
//! lock. lockdep reports it if they do.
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
    hook_list::{Hook, HookList, HookLists},
    lifetime::{Handle, Owner, Source, Stopped},
    work,
};
use crate::{
    compat,
    cpu::{
        guard::{self, MigrateGuard},
        hotplug_lock::{lock_unchecked, with_borrowed_lock},
        smp::{self, CpusGuard},
    },
    registry::{
        lockdep::{Class, Waiter},
        Registry,
    },
};
use core::cell::Cell;
use kernel::{bindings, cpu::CpuId, error::to_result, prelude::*};

/// Keeps the closures of [`register`] or [`on_dead`] registered.
///
/// [Dropping](crate#dropping-a-service) it unregisters them, and calls the `offline` closure of
/// `register` on each online CPU.
#[must_use = "the closures are unregistered when this is dropped"]
pub struct Hooks {
    _handle: Handle<Registration>,
}

/// Which of the module's two hotplug states a hook belongs to.
#[derive(Clone, Copy, PartialEq)]
enum Stage {
    /// The hook runs on the CPU that is coming or going. C: `CPUHP_AP_ONLINE_DYN`.
    Online,
    /// The hook runs on another CPU, after the CPU has gone offline. C: `CPUHP_BP_PREPARE_DYN`.
    Dead,
}

impl Stage {
    /// Sets up the module's hotplug state for this stage, and returns its number.
    ///
    /// # Safety
    ///
    /// The state must be removed before the module's last hook of this stage is dropped.
    unsafe fn set_up_state(self, _: &CpusGuard) -> Result<bindings::cpuhp_state> {
        type Callback = unsafe extern "C" fn(c_uint) -> c_int;
        let (range, name, up, down): (_, _, Option<Callback>, Callback) = match self {
            Self::Online => (
                bindings::cpuhp_state_CPUHP_AP_ONLINE_DYN,
                c"katomic:online",
                Some(cpu_online),
                cpu_offline,
            ),
            Self::Dead => (
                bindings::cpuhp_state_CPUHP_BP_PREPARE_DYN,
                c"katomic:dead",
                None,
                cpu_dead,
            ),
        };
        let name = compat::c_chars(name);
        // SAFETY: The `CpusGuard` shows that the hotplug lock is held. The caller removes the state
        // before the module is freed, so its name and callbacks outlive it.
        let state = unsafe {
            bindings::__cpuhp_setup_state_cpuslocked(range, name, false, up, Some(down), false)
        };
        to_result(state).map(|()| state)
    }
}

/// # Safety
///
/// A [`Registration`] of this module must exist for `'a`.
unsafe fn hook_lists<'a>() -> &'a HookLists {
    // SAFETY: The caller guarantees that a registration exists, so its service is unfinished. The
    // module's owner is not freed until all its services have finished.
    unsafe { &(*Owner::existing()).hooks }
}

/// Runs the hooks of `stage` for a CPU that is coming online (`up`) or going offline.
///
/// # Safety
///
/// Only a callback of one of the module's hotplug states may call this, with its CPU.
unsafe fn on_transition(cpu: c_uint, stage: Stage, up: bool) -> c_int {
    // SAFETY: The state exists only while the module has a hook, and removing a hook needs the
    // hotplug lock, which is held for writing during this callback. That also lets it use the lists.
    let list = &unsafe { hook_lists() }.lists[stage as usize];
    // SAFETY: The kernel passes the number of a possible CPU.
    let cpu = unsafe { CpuId::from_u32_unchecked(cpu) };
    let run = |cpus: &CpusGuard| {
        if up {
            return list.bring_up(cpus, cpu);
        }
        list.take_down(cpus, cpu, 0);
        Ok(())
    };
    // SAFETY: The hotplug core holds the lock, and either runs this callback itself or waits for
    // it. The closures are `Send` and `Sync` and a `CpusGuard` is neither, so they cannot store
    // one.
    let result = Registry::get().and_then(|registry| unsafe { with_borrowed_lock(registry, run) });
    result.map_or_else(Error::to_errno, |()| 0)
}

/// # Safety
///
/// Only the hotplug core may call this.
unsafe extern "C" fn cpu_online(cpu: c_uint) -> c_int {
    // SAFETY: This is a callback of the module's state, and `cpu` is the hotplug core's argument.
    unsafe { on_transition(cpu, Stage::Online, true) }
}

/// # Safety
///
/// Only the hotplug core may call this.
unsafe extern "C" fn cpu_offline(cpu: c_uint) -> c_int {
    // SAFETY: This is a callback of the module's state, and `cpu` is the hotplug core's argument.
    unsafe { on_transition(cpu, Stage::Online, false) }
}

/// # Safety
///
/// Only the hotplug core may call this.
unsafe extern "C" fn cpu_dead(cpu: c_uint) -> c_int {
    // SAFETY: This is a callback of the module's state, and `cpu` is the hotplug core's argument.
    unsafe { on_transition(cpu, Stage::Dead, false) }
}

/// The source of a [`Hooks`].
///
/// # Invariants
///
/// It is the pinned source of a service of this module. If `listed` is true, `hook` is in the
/// module's list for `stage`.
struct Registration {
    hook: Hook,
    stage: Stage,
    registry: &'static Registry,
    listed: Cell<bool>,
}

// SAFETY: `listed` and the hook's node are used only under the locks of `HookLists`, or in `drop`,
// whichever task owns the registration. The other fields are `Send`.
unsafe impl Send for Registration {}

// SAFETY: `listed` and the hook's node are used only under the locks of `HookLists`, or in `drop`.
// The other fields are `Sync`.
unsafe impl Sync for Registration {}

impl Registration {
    /// Returns the CPUs that the hook must be run on when it is registered or removed.
    fn cpus(&self, _: &CpusGuard) -> impl Iterator<Item = CpuId> + '_ {
        smp::online_cpus().filter(|_| self.stage == Stage::Online)
    }

    /// Runs the hook's closure in a task on `cpu`, and waits for it.
    fn run_on(&self, cpus: &CpusGuard, cpu: CpuId, up: bool) -> Result {
        Class::UNDER_HOTPLUG_LOCK.note_wait(Waiter::Outsider);
        let (on_change, mut result) = (&*self.hook.on_change, Ok(()));
        work::call_on(cpus, cpu, &mut |cpus| result = on_change(cpus, cpu, up))?;
        result
    }

    /// Calls `f` with the locks that protect the hook's list. It does not check for a deadlock.
    fn with_list<R>(&self, f: impl FnOnce(&CpusGuard, &HookList) -> R) -> R {
        // SAFETY: `self` is a registration of this module, and outlives the reference.
        let all = unsafe { hook_lists() };
        let cpus = lock_unchecked(self.registry);
        let _changing = all.changing.lock();
        f(&cpus, &all.lists[self.stage as usize])
    }

    /// Lists the hook, and runs it on each of its CPUs.
    ///
    /// # Safety
    ///
    /// The arguments must be those of `with_list`, and the hook must not be listed.
    unsafe fn register(&self, cpus: &CpusGuard, list: &HookList) -> Result {
        if list.hooks.first().is_none() {
            // SAFETY: The hook is listed below, and `unregister` removes the state with the last.
            list.state.set(unsafe { self.stage.set_up_state(cpus) }?);
        }
        // SAFETY: The hook is in no list, and it is pinned. `unregister` removes it, below on
        // failure and otherwise in `drop`.
        unsafe { list.hooks.push(&self.hook) };
        // INVARIANT: The hook has just been listed.
        self.listed.set(true);
        for (done, cpu) in self.cpus(cpus).enumerate() {
            if let Err(error) = self.run_on(cpus, cpu, true) {
                // SAFETY: The arguments are those of `with_list`, and the hook is listed.
                unsafe { self.unregister(cpus, list, done) };
                return Err(error);
            }
        }
        Ok(())
    }

    /// Runs the hook on the first `count` of its CPUs as if they were going offline, and takes it
    /// off the list.
    ///
    /// # Safety
    ///
    /// The arguments must be those of `with_list`, and the hook must be listed.
    unsafe fn unregister(&self, cpus: &CpusGuard, list: &HookList, count: usize) {
        for cpu in self.cpus(cpus).take(count) {
            let _ = self.run_on(cpus, cpu, false);
        }
        // SAFETY: The caller guarantees that the hook is in this list.
        unsafe { list.hooks.remove(&self.hook) };
        self.listed.set(false);
        if list.hooks.first().is_none() {
            // SAFETY: The `CpusGuard` shows that the hotplug lock is held. The list had a hook
            // until now, so `state` is a state that this module has set up.
            unsafe { bindings::__cpuhp_remove_state_cpuslocked(list.state.get(), false) };
        }
    }
}

impl Source for Registration {
    fn finish(service: Stopped) {
        // Dropping a hook takes the hotplug lock and then `changing`, whose holder may be running
        // another hook's closure under the hotplug lock. So it counts as a wait for the holders of
        // that lock.
        let (registry, mut service) = (service.registry(), Some(service));
        let finish_now = || service.take().map(Stopped::finish_now);
        let _ = registry.waiting_for(&registry.hotplug, finish_now);
        if let Some(service) = service {
            service.finish_in_work_item();
        }
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        if self.listed.get() {
            // Taking the locks cannot deadlock. Either `finish` has checked that, or this is a work
            // item or the module's unloading, which is in no closure and holds neither.
            // SAFETY: The arguments are those of `with_list`, and the hook is listed.
            self.with_list(|cpus, list| unsafe { self.unregister(cpus, list, usize::MAX) });
        }
    }
}

fn add(
    stage: Stage,
    on_change: impl Fn(&CpusGuard, CpuId, bool) -> Result + Send + Sync + 'static,
) -> Result<Hooks> {
    let handle = Handle::new(|service| {
        // INVARIANT: This is the source of `service`, and is not listed.
        let registration = Registration {
            hook: Hook::new(KBox::new(on_change, GFP_KERNEL)?),
            stage,
            registry: service.registry(),
            listed: Cell::new(false),
        };
        Ok(KBox::pin(registration, GFP_KERNEL)?)
    })?;
    let register = |new: &Registration| {
        // SAFETY: The arguments are those of `with_list`, and the hook is new.
        let add_to_list = || new.with_list(|cpus, list| unsafe { new.register(cpus, list) });
        // That waits for `changing`, whose holder may be running a closure under the hotplug lock.
        // So it counts as a wait for the holders of that lock, even if this task is one of them.
        new.registry
            .waiting_for(&new.registry.hotplug, add_to_list)?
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
