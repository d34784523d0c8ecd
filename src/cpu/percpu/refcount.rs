// SPDX-License-Identifier: GPL-2.0

//! A reference count that is cheap while it is alive, and can be killed.
//!
//! Each CPU counts its gets in one word and its puts in another. The lowest bit of a word closes
//! it, and the addition itself returns that bit. So a get or a put is one per-CPU operation, after
//! which it touches no memory of the count. That is why it needs no RCU.
//!
//! Killing closes every word, and moves what it held to a common count under a lock. An addition
//! to a closed word means nothing, and its caller goes to the common count instead. After
//! `resurrect`, each CPU opens its own words the first time that it gets there.

use super::{DynPerCpu, PerCpuRef};
use crate::{
    cpu::{guard, local::LocalU64, smp},
    per_cpu_struct,
    sync::{
        atomic::{Atomic, Relaxed},
        barrier::{barrier, smp_mb},
        lock_class::new_lock,
        spinlock::{RawSpinLockIrq, RawSpinLockIrqGuard},
        wait::ensure_may_sleep,
    },
};
use core::ptr::NonNull;
use kernel::{alloc::Flags, bindings, prelude::*, sync::Mutex, types::Opaque};

/// The bit that closes a word.
const CLOSED: u64 = 1;

/// What a get or a put adds to a count. The counts have 64 bits on every kernel, so that forgotten
/// references cannot make their total wrap to zero.
const ONE: u64 = 2;

/// Returns what a word counts for, which is nothing if it is closed.
fn worth(word: u64) -> u64 {
    match word & CLOSED {
        0 => word,
        _ => 0,
    }
}

per_cpu_struct! {
    /// One CPU's count of gets or of puts.
    struct Tally {
        word: LocalU64,
        /// What `word` counted for when the latest kill closed it.
        at_close: Atomic<u64>,
    }
}

per_cpu_struct! {
    /// With separate words, a put does not have to wait for the store of the get before it.
    struct Share {
        gets: Tally,
        puts: Tally,
    }
}

/// The references in existence are `count`, plus the open words of gets, minus those of puts.
struct State {
    count: u64,
    /// Whether a task waits for `count` to reach zero.
    awaited: bool,
}

/// The bit of `Common::refusing` that `resurrect` clears.
const KILLED: u32 = 1;

/// The bit of `Common::refusing` that is set while `kill_and_wait` runs.
const DRAINING: u32 = 2;

/// What a count and its references share.
#[pin_data]
struct Common {
    shares: DynPerCpu<Share>,
    /// Not zero if new references are refused. It changes only under the lock of `state`.
    refusing: Atomic<u32>,
    #[pin]
    state: RawSpinLockIrq<State>,
    /// Held throughout `kill_and_wait`.
    #[pin]
    killing: Mutex<()>,
    /// Completed once by the put that clears `State::awaited`. Unlike a wait queue, a completion
    /// has a raw lock, so a hardirq may use it on PREEMPT_RT too.
    #[pin]
    drained: Opaque<bindings::completion>,
}

/// Adds one to this CPU's word, and returns whether that counted.
#[inline(always)]
fn count_here(tally: PerCpuRef<'_, Tally>) -> bool {
    tally.field(Tally::word).this_cpu_add_return(ONE) & CLOSED == 0
}

impl Common {
    /// Unless references are refused, lets this CPU count in its own words again and returns true.
    fn reopen(&self, locked: &RawSpinLockIrqGuard<'_, State>) -> bool {
        let alive = self.refusing.load(Relaxed) == 0;
        let share = self.shares.get_with(locked);
        for tally in [&share.gets, &share.puts] {
            if alive && tally.word.read() & CLOSED != 0 {
                tally.word.set(0);
            }
        }
        alive
    }

    #[cold]
    #[inline(never)]
    fn get_slow(&self) -> bool {
        // Callers that are refused leave the lock to the puts.
        if self.refusing.load(Relaxed) != 0 {
            return false;
        }
        let mut state = self.state.lock();
        let alive = self.reopen(&state);
        if alive {
            state.count = state.count.wrapping_add(ONE);
        }
        alive
    }

    /// # Safety
    ///
    /// The caller must own a reference to `this`, which it gives up.
    #[cold]
    #[inline(never)]
    unsafe fn put_slow(this: NonNull<Self>) {
        // SAFETY: The caller's reference keeps `this` alive until it is subtracted and the lock is
        // released. If `last` is true, the killer borrows the count until it has been completed.
        let common = unsafe { this.as_ref() };
        let mut state = common.state.lock();
        common.reopen(&state);
        state.count = state.count.wrapping_sub(ONE);
        let last = state.count == 0 && core::mem::take(&mut state.awaited);
        drop(state);
        if last {
            // SAFETY: `new` has initialised the completion, and its waiter keeps it alive.
            unsafe { bindings::complete(common.drained.get()) };
        }
    }

    /// Closes every CPU's words, and returns the gets minus the puts that they held. The caller has
    /// set `refusing`, so no CPU opens a word meanwhile.
    fn close(&self) -> Result<u64> {
        let tallies = [Share::gets, Share::puts].map(|field| self.shares.field(field));
        // With preemption disabled, no CPU can go offline between the two steps.
        let _here = guard::disable_preemption();

        // The first step is for CPUs that are offline, but may come online at any time. If a CPU is
        // in the middle of an addition, its store undoes this one, and nothing else is lost.
        for cpu in smp::possible_cpus() {
            for tally in &tallies {
                // SAFETY: The CPU is possible, so its instance is valid. A cell has the layout of
                // an atomic, and its own CPU accesses it only with single loads and stores.
                let word = unsafe {
                    Atomic::<u64>::from_ptr(tally.field(Tally::word).instance(cpu).cast())
                };
                let held = worth(word.fetch_or(CLOSED, Relaxed));
                if let Some(at_close) = tally.field(Tally::at_close).remote(cpu) {
                    at_close.store(held, Relaxed);
                }
            }
        }
        // A CPU that comes online too late for the second step sees that its words are closed.
        smp_mb();
        // The second step closes a word whose CPU has undone the first. It also orders what the
        // holders did on each CPU before the caller's next access.
        smp::on_each_cpu(|here| {
            for tally in tallies.each_ref().map(|tally| tally.get_with(here)) {
                let word = tally.word.read();
                if word & CLOSED == 0 {
                    tally.at_close.store(word, Relaxed);
                    tally.word.set(CLOSED);
                }
            }
        })?;

        let [gets, puts] = tallies.map(|tally| {
            let held = tally.field(Tally::at_close).iter_remote();
            held.fold(0, |sum, (_, held)| held.load(Relaxed).wrapping_add(sum))
        });
        Ok(gets.wrapping_sub(puts))
    }

    /// Returns whether a reference exists. No get may run meanwhile.
    fn is_referenced(&self) -> bool {
        let state = self.state.lock();
        let [gets, puts] = [Share::gets, Share::puts].map(|field| {
            let words = self.shares.field(field).field(Tally::word).iter();
            words.fold(0, |sum, (_, word)| worth(word).wrapping_add(sum))
        });
        state.count.wrapping_add(gets).wrapping_sub(puts) != 0
    }
}

/// Counts the users of a device, so that its removal can refuse new ones and wait for the rest.
///
/// While the count is alive, taking and dropping a [`Reference`] are each one `this_cpu` operation,
/// and write nothing that another CPU uses. Both work in any context but an NMI. C: `percpu_ref`,
/// or SRCU as `drm_dev_enter()` uses it.
///
/// Call [`kill_and_wait`](Self::kill_and_wait) before you drop the count. If it is dropped while a
/// reference exists, it logs a warning and its memory is never freed.
///
/// # Examples
///
/// ```
/// use katomic::percpu::{PerCpuRefcount, Reference};
///
/// struct Request {
///     _user: Reference,
/// }
///
/// let users = KBox::pin_init(PerCpuRefcount::new(GFP_KERNEL), GFP_KERNEL)?;
/// let request = Request { _user: users.tryget_live().ok_or(ENODEV)? };
/// drop(request);
///
/// users.kill_and_wait()?;
/// assert!(users.tryget_live().is_none());
/// users.resurrect();
/// assert!(users.tryget_live().is_some());
/// ```
///
/// # Invariants
///
/// The pointer comes from a pinned `KBox`, which only `drop` frees, and only if no [`Reference`]
/// exists.
#[doc(alias("percpu_ref", "drm_dev_enter"))]
pub struct PerCpuRefcount(NonNull<Common>);

// SAFETY: `Common` holds atomics, locks, per-CPU data and a completion, which any task may free.
unsafe impl Send for PerCpuRefcount {}

// SAFETY: All of those may be used from several CPUs at once.
unsafe impl Sync for PerCpuRefcount {}

impl PerCpuRefcount {
    /// Returns the initialiser of a count that is alive and has no references.
    /// C: `percpu_ref_init()`.
    #[doc(alias("percpu_ref_init", "percpu_ref_exit"))]
    pub fn new(flags: Flags) -> impl PinInit<Self, Error> {
        Self::allocate(flags)
    }

    fn allocate(flags: Flags) -> Result<Self> {
        let state = State {
            count: 0,
            awaited: false,
        };
        let common = try_pin_init!(Common {
            shares: DynPerCpu::zeroed(flags)?,
            refusing: Atomic::new(0),
            state <- new_lock!(state, b"katomic_percpu_refcount\0"),
            killing <- new_lock!((), b"katomic_percpu_refcount_kill\0"),
            // SAFETY: The slot is valid for writes.
            drained <- Opaque::ffi_init(|slot| unsafe { bindings::init_completion(slot) }),
        });
        // SAFETY: The value is never moved, because only shared references are made to it.
        let common = unsafe { Pin::into_inner_unchecked(KBox::pin_init(common, flags)?) };
        // INVARIANT: The pointer comes from that box.
        Ok(Self(KBox::leak(common).into()))
    }

    #[inline(always)]
    fn common(&self) -> &Common {
        // SAFETY: Only `drop` frees the allocation.
        unsafe { self.0.as_ref() }
    }

    /// Takes a reference, or returns `None` if the count has been killed.
    ///
    /// The holder sees all that was done before the latest [`resurrect`](Self::resurrect). As in C,
    /// a call that runs while another task begins to kill the count may go either way.
    /// C: `percpu_ref_tryget_live()`.
    #[doc(alias = "percpu_ref_tryget_live")]
    #[inline(always)]
    pub fn tryget_live(&self) -> Option<Reference> {
        let common = self.common();
        let counted = count_here(common.shares.field(Share::gets)) || common.get_slow();
        barrier();
        // INVARIANT: The reference has been counted.
        counted.then(|| Reference(self.0))
    }

    /// Refuses new references, and sleeps until the old ones have been dropped. All that their
    /// holders did is ordered before the return.
    ///
    /// No signal ends the wait, so the caller must not hold a reference itself. The call interrupts
    /// each online CPU once. It may be repeated, and several tasks may make it at once. Where the
    /// caller may not sleep, it fails with `EDEADLK` and changes nothing.
    ///
    /// C: `percpu_ref_kill()`, and a wait for the release function.
    #[doc(alias("percpu_ref_kill", "drm_dev_unplug"))]
    pub fn kill_and_wait(&self) -> Result {
        ensure_may_sleep()?;
        let common = self.common();
        let _killing = common.killing.lock();
        let state = common.state.lock();
        common.refusing.store(KILLED | DRAINING, Relaxed);
        drop(state);

        // A task that may sleep may also call other CPUs, so this does not fail.
        let held = common.close()?;

        let mut state = common.state.lock();
        state.count = state.count.wrapping_add(held);
        let must_wait = state.count != 0;
        state.awaited = must_wait;
        drop(state);
        if must_wait {
            // SAFETY: `new` has initialised the completion, and the task may sleep.
            unsafe { bindings::wait_for_completion(common.drained.get()) };
        }
        self.stop_refusing(DRAINING);
        Ok(())
    }

    /// Lets a killed count give out references again. It works in any context but an NMI.
    ///
    /// If another task is waiting in [`kill_and_wait`](Self::kill_and_wait), this takes effect when
    /// that wait ends. Kills take turns, so one that is waiting for its turn then kills the count
    /// again. On a count that is alive this does nothing. C: `percpu_ref_resurrect()`.
    #[doc(alias("percpu_ref_resurrect", "percpu_ref_reinit"))]
    pub fn resurrect(&self) {
        self.stop_refusing(KILLED);
    }

    fn stop_refusing(&self, reason: u32) {
        let common = self.common();
        let _state = common.state.lock();
        common.refusing.andnot(reason, Relaxed);
    }
}

impl Drop for PerCpuRefcount {
    fn drop(&mut self) {
        if self.common().is_referenced() {
            pr_warn!("a PerCpuRefcount was dropped while in use, so its memory leaks\n");
            return;
        }
        // SAFETY: The pointer comes from a `KBox`. Every put has been counted, and a put that has
        // been counted makes no further access.
        drop(unsafe { KBox::from_raw(self.0.as_ptr()) });
    }
}

/// A reference of a [`PerCpuRefcount`]. Dropping it puts it. C: `percpu_ref_put()`.
///
/// It borrows nothing, so it can be kept in a request. Its holder may sleep and migrate, and it may
/// be dropped on any CPU, in any context but an NMI.
///
/// # Invariants
///
/// The pointer is that of a [`PerCpuRefcount`] which has counted this reference.
#[doc(alias("percpu_ref_put", "drm_dev_exit"))]
#[must_use = "the reference is put as soon as it is dropped"]
pub struct Reference(NonNull<Common>);

// SAFETY: A reference may be put on any CPU.
unsafe impl Send for Reference {}

// SAFETY: It has no method that takes `&self`.
unsafe impl Sync for Reference {}

impl Drop for Reference {
    #[inline(always)]
    fn drop(&mut self) {
        barrier();
        // SAFETY: The count is not freed until this reference has been put. If the addition counts,
        // it is the last access.
        let puts = unsafe { self.0.as_ref() }.shares.field(Share::puts);
        if !count_here(puts) {
            // SAFETY: The addition did not count, so this still owns its reference.
            unsafe { Common::put_slow(self.0) };
        }
    }
}
