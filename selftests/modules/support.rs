// SPDX-License-Identifier: GPL-2.0

//! Helpers for the test suites. Most of them are defined in `support.c`.

use core::ptr;
use katomic::{
    atomic::{Atomic, Relaxed},
    wait::Sleep,
};
use kernel::{
    error::to_result,
    prelude::*,
    time::{delay::fsleep, Delta, Instant, Monotonic},
};

unsafe extern "C" {
    static test_suite: *const c_char;
    safe static test_brief: bool;
    fn test_parallel(
        count: u32,
        f: unsafe extern "C" fn(*mut c_void, u32),
        data: *mut c_void,
    ) -> c_int;
    fn test_with_irqs_off(f: unsafe extern "C" fn(*mut c_void), data: *mut c_void);
    fn test_without_kthreadd(f: unsafe extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;

    pub(crate) fn test_move(index: u32, nth_cpu: u32);
    pub(crate) fn test_enable_without_resched();
    pub(crate) safe fn test_yield();
    pub(crate) safe fn test_udelay(us: u32);
    pub(crate) safe fn test_become_realtime();
    pub(crate) safe fn test_need_resched() -> bool;
    pub(crate) safe fn test_irqs_disabled() -> bool;
    pub(crate) safe fn test_preempts() -> bool;
    pub(crate) safe fn test_preempt_depth() -> c_int;
    pub(crate) safe fn test_nice() -> c_int;
    pub(crate) safe fn test_context() -> u32;
    pub(crate) safe fn test_softirq_depth() -> u32;
    pub(crate) safe fn test_disable_and_enable_softirqs();
    pub(crate) safe fn test_send_unknown_nmi();
    pub(crate) fn test_refused_open_uses_module() -> bool;
    pub(crate) safe fn test_ksoftirqd_is_runnable() -> bool;

    pub(crate) fn c_inc(v: *mut i32);
    pub(crate) fn c_add64(v: *mut i64, i: i64);
    pub(crate) fn c_inc_byte(p: *mut i8);
    pub(crate) fn c_test_and_change_bit(nr: usize, p: *mut usize) -> bool;
    pub(crate) fn c_test_and_set_bit_lock(nr: usize, p: *mut usize) -> bool;
    pub(crate) fn c_clear_bit_unlock(nr: usize, p: *mut usize);
    pub(crate) fn c_dec_and_lock_unlock(v: *mut i32, lock: *const c_void) -> bool;
    pub(crate) fn c_search(
        which: u32,
        a: *const usize,
        b: *const usize,
        bits: usize,
        n: usize,
    ) -> usize;
    pub(crate) fn c_whole(
        which: u32,
        a: *mut usize,
        b: *const usize,
        start: u32,
        bits: u32,
    ) -> bool;
    pub(crate) fn c_wait_on_bit(word: *mut usize, nr: c_int) -> c_int;
    pub(crate) fn c_clear_and_wake_up_bit(word: *mut usize, nr: c_int);
    pub(crate) fn c_wait_for_zero(v: *mut i32) -> bool;
    pub(crate) fn c_dec_and_wake_up(v: *mut i32);
}

pub(crate) fn suite() -> &'static [u8] {
    // SAFETY: `test_suite` points to a NUL-terminated string. The parameter has no file in sysfs,
    // so it does not change after the module has loaded.
    unsafe { CStr::from_char_ptr(test_suite) }.to_bytes()
}

/// Returns how long a stress test should run, given its control, which takes that length and
/// returns its number of faults.
///
/// A soak takes `full`. A brief run takes the shortest length, from a sixteenth of that on, at
/// which the control shows 20 faults. At that rate a wrong operation passes once in e^20 runs.
pub(crate) fn calibrate(full: usize, control: impl Fn(usize) -> Result<usize>) -> usize {
    let mut shorter = [16, 8, 4, 2].map(|part| full.div_ceil(part)).into_iter();
    let shows_enough = |&length: &usize| test_brief && control(length).is_ok_and(|n| n >= 20);
    let length = shorter.find(shows_enough).unwrap_or(full);
    pr_info!("KTAP note the length is {} of {}\n", length, full);
    length
}

/// Runs `f` in `count` threads at once, and returns the sum of its results.
pub(crate) fn parallel(count: u32, f: impl Fn(usize) -> usize + Sync) -> Result<usize> {
    /// # Safety
    ///
    /// `f` must point to a live `&(dyn Fn(usize) + Sync)`.
    unsafe extern "C" fn run(f: *mut c_void, index: u32) {
        // SAFETY: The caller guarantees that `f` points to a live `&(dyn Fn(usize) + Sync)`.
        unsafe { (*f.cast::<&(dyn Fn(usize) + Sync)>())(index as usize) };
    }

    let sum = Atomic::new(0usize);
    let f: &(dyn Fn(usize) + Sync) = &|index| sum.add(f(index), Relaxed);
    // SAFETY: `test_parallel` waits for its threads, so `f` outlives every call of `run`. It keeps
    // its state in a static, which is safe because no two tests run at once.
    to_result(unsafe { test_parallel(count, run, ptr::from_ref(&f).cast_mut().cast()) })?;
    Ok(sum.load(Relaxed))
}

/// # Safety
///
/// `f` must point to a live `F` that nothing else uses.
unsafe extern "C" fn call_closure<F: FnMut()>(f: *mut c_void) {
    // SAFETY: The caller guarantees that `f` points to a live `F` that nothing else uses.
    unsafe { (*f.cast::<F>())() };
}

pub(crate) fn with_irqs_off<F: FnMut()>(f: &mut F) {
    // SAFETY: `test_with_irqs_off` calls `call_closure` once, before it returns, and passes it `f`.
    unsafe { test_with_irqs_off(call_closure::<F>, ptr::from_mut(f).cast()) };
}

/// Calls `f` with preemption disabled, while no kernel thread can be created. The caller must be a
/// thread of [`parallel`].
pub(crate) fn without_kthreadd<F: FnMut()>(f: &mut F) -> Result {
    // SAFETY: `test_without_kthreadd` calls `call_closure` at most once, before it returns, and
    // passes it `f`.
    to_result(unsafe { test_without_kthreadd(call_closure::<F>, ptr::from_mut(f).cast()) })
}

pub(crate) fn sleep_ms(ms: i64) {
    fsleep(Delta::from_millis(ms));
}

/// Calls `done` until it returns true. Fails with `ETIMEDOUT` after a minute.
pub(crate) fn until(mut done: impl FnMut() -> bool) -> Result {
    let start = Instant::<Monotonic>::now();
    while !done() {
        if start.elapsed() > Delta::from_secs(60) {
            return Err(ETIMEDOUT);
        }
        test_yield();
    }
    Ok(())
}

/// Calls `left` until it returns zero. A slow machine can take minutes for that, so this fails with
/// `ETIMEDOUT` only after a minute in which the number did not fall.
pub(crate) fn until_none(mut left: impl FnMut() -> usize) -> Result {
    let mut now = left();
    while now != 0 {
        let before = now;
        until(|| {
            now = left();
            now < before
        })?;
        test_yield();
    }
    Ok(())
}

pub(crate) fn edeadlk() -> Error {
    Error::from_errno(-(kernel::bindings::EDEADLK as c_int))
}

pub(crate) fn irqs_are_off() -> bool {
    katomic::smp::on_each_cpu(|_| ()) == Err(edeadlk())
}

pub(crate) fn is_smp() -> bool {
    katomic::smp::online_cpus().count() > 1
}

/// Adds one to `$faults` for each condition that is false, and logs the condition and its line.
macro_rules! ensure {
    ($faults:ident, $($condition:expr),+ $(,)?) => {$(
        let holds: bool = $condition;
        if !holds {
            pr_info!("KTAP note {}:{}: {}\n", file!(), line!(), stringify!($condition));
            $faults += 1;
        }
    )+};
}
pub(crate) use ensure;

/// Gives `wait` the state `sleep` with a timeout of `seconds`. Counts one if it failed, or lasted
/// until then.
pub(crate) fn overslept(sleep: Sleep, seconds: i64, wait: impl FnOnce(Sleep) -> Result) -> usize {
    let (start, timeout) = (Instant::<Monotonic>::now(), Delta::from_secs(seconds));
    let failed = wait(sleep.timeout(timeout)).is_err();
    usize::from(failed || start.elapsed() >= timeout)
}
