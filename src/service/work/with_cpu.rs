// SPDX-License-Identifier: GPL-2.0

//! Reaching the local lock of another CPU.

use super::call::{call_on, with_lock_for_call};
use crate::cpu::{
    percpu::{LocalLock, PerCpu},
    smp,
};
use kernel::{cpu::CpuId, prelude::*};

impl<T: Send> PerCpu<LocalLock<T>> {
    /// Calls `f` with the data of any possible CPU, online or not, and returns its result.
    ///
    /// On an online CPU, a task there takes the lock as [`lock_irqsave`](Self::lock_irqsave) does, so no
    /// other user of it gets an error. `f` must therefore not sleep. The caller does sleep. Like any value, `f`
    /// and its result are copied on the stack, so borrow or box what is larger than a kilobyte or so.
    ///
    /// Fails with `ENXIO` if the CPU is not a possible one, and with `EBUSY` if it is offline and another
    /// caller has its data just then. The other errors are those of [`smp::with_cpus_read_lock`].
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
        with_lock_for_call(|cpus| match (smp::is_possible(cpu), smp::is_online(cpu)) {
            (false, _) => Err(ENXIO),
            (true, false) => self.lock_offline(cpus, cpu).map(|mut data| run(&mut data)),
            (true, true) => call_on(cpus, cpu, &mut |_| {
                locked = self.lock_irqsave().map(|mut data| run(&mut data));
            }),
        })??;
        locked?;
        result.ok_or(ENXIO)
    }
}
