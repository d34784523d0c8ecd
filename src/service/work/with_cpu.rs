// SPDX-License-Identifier: GPL-2.0

//! Access to the data in another CPU's local lock.

use super::call::{call_on, with_lock_for_call};
use crate::{
    cpu::{
        guard::Pinned,
        percpu::{LocalLock, PerCpu},
        smp,
    },
    registry::migration_is_disabled,
    sync::wait::ensure_may_sleep,
};
use kernel::{cpu::CpuId, prelude::*};

impl<T: Send> PerCpu<LocalLock<T>> {
    /// Calls `f` with the data of any possible CPU, online or not, and returns its result.
    ///
    /// If the CPU is online, `f` runs in a task on that CPU, which takes the lock as
    /// [`lock_irqsave`](Self::lock_irqsave) does. So no interrupt handler finds the lock busy, and
    /// `f` must not sleep. That task is the caller itself if it is running on that CPU and may
    /// migrate, and the call then costs little more than `lock_irqsave`. Otherwise the caller takes
    /// the hotplug lock, and sleeps until `f` has returned.
    ///
    /// `f` and its result are passed by value on the kernel stack, so borrow or box anything that
    /// is larger than about a kilobyte.
    ///
    /// Fails with `ENXIO` if the CPU is not a possible one, and with `EBUSY` if it is offline and
    /// another task has its data locked. The other errors are those of
    /// [`smp::with_cpus_read_lock`].
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::{percpu::{DynPerCpu, LocalLock}, smp};
    ///
    /// let caches = DynPerCpu::new(|_cpu| Ok(LocalLock::new(KVec::<u64>::new())), GFP_KERNEL)?;
    /// caches.lock()?.push(7, GFP_ATOMIC)?;
    ///
    /// let mut drained = 0;
    /// for cpu in smp::possible_cpus() {
    ///     drained += caches.with_cpu(cpu, core::mem::take)?.len();
    /// }
    /// assert_eq!(drained, 1);
    /// ```
    pub fn with_cpu<R: Send>(&self, cpu: CpuId, f: impl FnOnce(&mut T) -> R + Send) -> Result<R> {
        let (mut f, mut result, mut locked) = (Some(f), None, Ok(()));
        let mut run = |data: &mut T| result = f.take().map(|f| f(data));
        ensure_may_sleep()?;
        // A caller that has migration disabled already is left to `with_lock_for_call`, so that
        // its result does not depend on its CPU.
        let is_here = !migration_is_disabled() && CpuId::current() == cpu;
        let own = is_here.then(|| self.lock_irqsave()).transpose()?;
        // The task may have migrated before it took the lock.
        if let Some(mut data) = own.filter(|data| Pinned::cpu(data) == cpu) {
            run(&mut data);
        } else {
            with_lock_for_call(|cpus| match (smp::is_possible(cpu), smp::is_online(cpu)) {
                (false, _) => Err(ENXIO),
                (true, false) => self.lock_offline(cpus, cpu).map(|mut data| run(&mut data)),
                (true, true) => call_on(cpus, cpu, &mut |_| {
                    locked = self.lock_irqsave().map(|mut data| run(&mut data));
                }),
            })??;
        }
        locked?;
        result.ok_or(ENXIO)
    }
}
