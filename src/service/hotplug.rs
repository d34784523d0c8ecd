// SPDX-License-Identifier: GPL-2.0

//! Closures for CPUs that come and go.
//!
//! They may sleep, and run one at a time under the hotplug lock, so they must not take a lock
//! under which that one is taken. However many a module registers, it uses two of the kernel's hotplug states.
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

use super::lifetime::{Gate, Service, Source};
use crate::{
    ffi,
    guard::{self, MigrateGuard},
    preempt,
    smp::CpusGuard,
};
use core::{ffi::CStr, mem, ptr};
use kernel::{cpu::CpuId, error::from_err_ptr, prelude::*, sync::Arc};

/// Keeps closures registered.
///
/// [Dropping](crate#dropping-a-service) it calls `offline` on each online CPU. Where the task holds
/// the hotplug lock, as in any hotplug closure, a work item does that later, and until then the
/// closures are still called.
#[must_use = "the closures are unregistered when this is dropped"]
pub struct Hooks(Option<Service<Instance>>);

/// Gets the CPU, and whether it is coming.
type OnChange = dyn Fn(&CpusGuard, CpuId, bool) -> Result + Send + Sync;

struct Callback {
    gate: Gate,
    on_change: KBox<OnChange>,
}

/// # Invariants
///
/// `raw` is null, or came from `katomic_hooks_add` with `callback` as its data.
struct Instance {
    raw: *mut ffi::katomic_hooks,
    callback: Arc<Callback>,
}

// SAFETY: Any task may remove the instance, and the callback is `Send` and `Sync`.
unsafe impl Send for Instance {}

impl Source for Instance {
    const NAME: &'static CStr = c"katomic_hotplug_closure";
    const NEEDS_CPUS: bool = true;

    fn halt(&mut self) {
        let raw = mem::replace(&mut self.raw, ptr::null_mut());
        if !raw.is_null() {
            // SAFETY: By the type's invariants, and it is not used again.
            unsafe { ffi::katomic_hooks_remove(raw) };
        }
    }
}

/// # Safety
///
/// Only the hotplug core may call this, with the callback of an [`Instance`].
unsafe extern "C" fn changed(callback: *mut c_void, cpu: c_uint, up: bool) -> c_int {
    // SAFETY: `halt` waits for this function, so the callback and its gate are valid. The hotplug
    // core passes a possible CPU, lets this sleep, and holds its lock and waits meanwhile.
    let result = unsafe {
        let (callback, cpu) = (
            &*callback.cast::<Callback>(),
            CpuId::from_u32_unchecked(cpu),
        );
        let run = || CpusGuard::lend(|cpus| (callback.on_change)(cpus, cpu, up));
        callback.gate.call_anyway(run).flatten()
    };
    result.and_then(Result::err).map_or(0, Error::to_errno)
}

fn add(
    dead: bool,
    on_change: impl Fn(&CpusGuard, CpuId, bool) -> Result + Send + Sync + 'static,
) -> Result<Hooks> {
    if !CpusGuard::may_take_anew() {
        return Err(preempt::would_deadlock());
    }
    let service = Service::new(|gate| {
        let on_change = KBox::new(on_change, GFP_KERNEL)?;
        Ok(Instance {
            raw: ptr::null_mut(),
            callback: Arc::new(Callback { gate, on_change }, GFP_KERNEL)?,
        })
    })?;
    // The closures run during the change, but nothing has the handle yet.
    let start = |instance: &mut Instance| {
        let data = Arc::as_ptr(&instance.callback).cast_mut().cast();
        // SAFETY: The data is the instance's callback, and `halt` removes what this adds.
        instance.raw = from_err_ptr(unsafe { ffi::katomic_hooks_add(dead, Some(changed), data) })?;
        Ok(())
    };
    service.await_calls(|| service.change(start))?;
    Ok(Hooks(Some(service)))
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
    add(false, move |_, _, up| {
        // The kernel calls this in a thread that is bound to the CPU.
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
    add(true, move |cpus, cpu, _| {
        dead(cpus, cpu);
        Ok(())
    })
}

impl Drop for Hooks {
    fn drop(&mut self) {
        if let Some(service) = self.0.take_if(|_| !CpusGuard::may_take_anew()) {
            service.drop_later();
        }
    }
}
