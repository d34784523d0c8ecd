// SPDX-License-Identifier: GPL-2.0

//! Local locks: `&mut T` for the running CPU.

use super::{PerCpu, PerCpuData, PerCpuRef};
use crate::{
    arch,
    compat::would_deadlock,
    cpu::{
        guard::{self, IrqGuard, OnCpu, Pinned, PreemptGuard, SoftirqGuard},
        smp::{self, CpusGuard},
    },
    ffi,
    sync::{
        atomic::{Acquire, Atomic, Relaxed, Release},
        barrier::barrier,
    },
};
use core::{
    cell::UnsafeCell,
    marker::PhantomData,
    ops::{Deref, DerefMut},
    panic::Location,
    ptr,
};
use kernel::{bindings, cpu::CpuId, prelude::*, types::Opaque};

const RT: bool = cfg!(CONFIG_PREEMPT_RT);

/// `struct part` of `ffi/local_lock.c`: the spinlock on PREEMPT_RT, or else the lockdep map. It is
/// empty on a kernel that has neither.
///
/// C initialises the lock or the map when it is first taken, because the instances of a static
/// variable are byte copies of one initial value.
#[repr(C)]
struct KernelPart {
    #[cfg(any(CONFIG_PREEMPT_RT, CONFIG_LOCKDEP))]
    key: *const Location<'static>,
    #[cfg(any(CONFIG_PREEMPT_RT, CONFIG_LOCKDEP))]
    name: *const c_char,
    #[cfg(any(CONFIG_PREEMPT_RT, CONFIG_LOCKDEP))]
    ready: Opaque<bool>,
    #[cfg(CONFIG_PREEMPT_RT)]
    lock: Opaque<bindings::spinlock_t>,
    #[cfg(all(CONFIG_LOCKDEP, not(CONFIG_PREEMPT_RT)))]
    map: Opaque<bindings::lockdep_map>,
    _unused: PhantomData<(Opaque<bindings::spinlock_t>, *const Location<'static>)>,
}

// `ffi/local_lock.c` makes the same checks of `struct part`: the fields of the head come first, and
// the lock or the map fills the rest.
#[cfg(any(CONFIG_PREEMPT_RT, CONFIG_LOCKDEP))]
const _: () = {
    use core::mem::offset_of;
    use ffi::katomic_local_lock_head as Head;

    assert!(offset_of!(KernelPart, key) == offset_of!(Head, key));
    assert!(offset_of!(KernelPart, name) == offset_of!(Head, name));
    assert!(offset_of!(KernelPart, ready) == offset_of!(Head, ready));

    #[cfg(CONFIG_PREEMPT_RT)]
    let (offset, size) = (
        offset_of!(KernelPart, lock),
        size_of::<bindings::spinlock_t>(),
    );
    #[cfg(not(CONFIG_PREEMPT_RT))]
    let (offset, size) = (
        offset_of!(KernelPart, map),
        size_of::<bindings::lockdep_map>(),
    );
    assert!(offset == size_of::<Head>() && offset + size == size_of::<KernelPart>());
};

/// Per-CPU data of any type, which one context of its CPU at a time may change.
///
/// C: a `local_trylock_t` together with the data that it protects. Call these methods on the
/// per-CPU variable that holds the lock:
///
/// | Method | For data that is used from | Disables |
/// | --- | --- | --- |
/// | [`lock`](PerCpu::lock) | tasks | preemption |
/// | [`lock_bh`](PerCpu::lock_bh) | tasks and softirqs | softirqs |
/// | [`lock_irqsave`](PerCpu::lock_irqsave) | tasks, softirqs and hardirqs | interrupts |
/// | [`try_lock`](PerCpu::try_lock) | any context that can handle failure, NMIs too | preemption |
/// | [`lock_with`](PerCpu::lock_with) | the contexts that the caller's guard excludes | nothing |
///
/// Without PREEMPT_RT, a lock that is found held is held by the caller itself or by the code that
/// the caller has interrupted, so waiting would deadlock. The methods fail with `EDEADLK` instead,
/// and `try_lock` with `EBUSY`. Do not sleep while you hold the lock.
///
/// On PREEMPT_RT the methods disable only migration, except that `lock_bh` does all that
/// [`disable_softirqs`](guard::disable_softirqs) does there. All but `try_lock` wait if another task
/// holds the lock. A caller that holds it already, or is not preemptible and so cannot wait, gets
/// the same errors as above. In a hardirq or an NMI they fail even if the lock is free.
///
/// So two local locks that preemptible tasks take in opposite orders can deadlock on PREEMPT_RT.
/// On other kernels lockdep reports that too, but can miss it if either is taken with preemption,
/// interrupts or softirqs already disabled, or under `try_lock`.
///
/// # Examples
///
/// ```
/// use katomic::prelude::*;
///
/// define_per_cpu!(static SCRATCH: LocalLock<[u8; 64]> = LocalLock::new([0; 64]));
///
/// let mut scratch = SCRATCH.lock()?;
/// scratch[..5].copy_from_slice(b"hello");
/// assert_eq!(SCRATCH.try_lock().err(), Some(EBUSY));
/// ```
///
/// # Invariants
///
/// A [`LocalGuard`] exists only while `held` is set or, on PREEMPT_RT, while the spinlock in
/// `kernel` is held.
#[doc(alias("local_lock_t", "local_trylock_t"))]
pub struct LocalLock<T> {
    /// 1 while the lock is held, and otherwise 0. It is not a byte, because a CPU can load a word
    /// that it has just stored much sooner than a byte.
    held: Atomic<u32>,
    kernel: KernelPart,
    data: UnsafeCell<T>,
}

// SAFETY: The pointers in `KernelPart` point to static data, its lock or map is not tied to the
// task that created it, and `T` is `Send`.
unsafe impl<T: Send> Send for LocalLock<T> {}

// SAFETY: A `&LocalLock` gives no access to the data. Only the methods of `PerCpu<LocalLock<T>>`
// do, and they take the lock, which excludes every other context.
unsafe impl<T: Send> PerCpuData for LocalLock<T> {}

// A lock that is not held has no pointer to itself, so it may move. The data is never pinned,
// because a guard returns it as `&mut T`.
impl<T> Unpin for LocalLock<T> {}

// SAFETY: All zeros is a valid `T`, in a lock that is not held, has no lockdep key, and that C has
// not initialised yet.
unsafe impl<T: Zeroable> Zeroable for LocalLock<T> {}

impl<T> LocalLock<T> {
    /// Creates a lock. Each call site gets a lockdep class of its own. lockdep does not track a
    /// lock that was made by zeroing instead.
    ///
    /// Holding two locks of one class at once, such as two elements of an array, could deadlock on
    /// PREEMPT_RT, and lockdep reports it. Take the second with `try_lock`.
    #[doc(alias("INIT_LOCAL_LOCK", "local_lock_init"))]
    #[track_caller]
    pub const fn new(data: T) -> Self {
        // INVARIANT: The lock is free, and has no guard.
        Self {
            held: Atomic::new(0),
            kernel: KernelPart {
                // As a key, lockdep needs only a static address that is unique to the class.
                #[cfg(any(CONFIG_PREEMPT_RT, CONFIG_LOCKDEP))]
                key: Location::caller(),
                // The name is stored here so that it comes from the same module as the key, even if
                // another module is the first to take the lock.
                #[cfg(any(CONFIG_PREEMPT_RT, CONFIG_LOCKDEP))]
                name: crate::compat::c_chars(c"katomic_local_lock"),
                #[cfg(any(CONFIG_PREEMPT_RT, CONFIG_LOCKDEP))]
                ready: Opaque::new(false),
                #[cfg(CONFIG_PREEMPT_RT)]
                lock: Opaque::uninit(),
                #[cfg(all(CONFIG_LOCKDEP, not(CONFIG_PREEMPT_RT)))]
                map: Opaque::uninit(),
                _unused: PhantomData,
            },
            data: UnsafeCell::new(data),
        }
    }

    /// Returns a mutable reference to the data without locking. `&mut self` rules out any
    /// concurrent access.
    pub fn get_mut(&mut self) -> &mut T {
        self.data.get_mut()
    }

    fn kernel_part(&self) -> *mut c_void {
        ptr::from_ref(&self.kernel).cast_mut().cast()
    }

    /// # Safety
    ///
    /// `self` must be the running CPU's instance, and the caller must stay on that CPU until it
    /// has called `release`. Except on PREEMPT_RT it must not be preemptible either.
    #[inline(always)]
    unsafe fn acquire(&self, wait: bool) -> bool {
        if !RT {
            // This needs no atomic update: a handler that takes the lock between the load and the
            // store releases it before it returns.
            if self.held.load(Relaxed) != 0 {
                arch::cold();
                return false;
            }
            self.held.store(1, Relaxed);
            barrier();
        }
        // SAFETY: The part is the running CPU's, and either has its initial value or was
        // initialised by an earlier call of this C function.
        !(RT || cfg!(CONFIG_LOCKDEP))
            || unsafe { ffi::katomic_local_lock(self.kernel_part(), wait) }
    }

    /// # Safety
    ///
    /// The current context must have acquired the lock, and must not have released it since.
    #[inline(always)]
    unsafe fn release(&self) {
        if RT || cfg!(CONFIG_LOCKDEP) {
            // SAFETY: The current context holds the lock, so it has called `katomic_local_lock`.
            unsafe { ffi::katomic_local_unlock(self.kernel_part()) };
        }
        if !RT {
            barrier();
            self.held.store(0, Relaxed);
        }
    }
}

/// Holds a [`LocalLock`], and dereferences to its data.
///
/// `G` is the [guard](crate::guard) that keeps other contexts from running on this CPU meanwhile.
/// On PREEMPT_RT, only a [`SoftirqGuard`] is taken, and the others are replaced by disabling
/// migration.
///
/// # Invariants
///
/// The current context has acquired `lock` for this guard.
#[must_use = "the lock is released when the guard is dropped"]
pub struct LocalGuard<'a, T, G> {
    lock: &'a LocalLock<T>,
    #[cfg(not(CONFIG_PREEMPT_RT))]
    _context: G,
    #[cfg(CONFIG_PREEMPT_RT)]
    _context: (guard::MigrateGuard, Option<SoftirqGuard>, PhantomData<G>),
}

// SAFETY: `_context` is or borrows a guard that keeps the task on its CPU. `LocalLock` is not
// `Sync`, so this guard cannot be sent to or shared with another context.
unsafe impl<T, G> Pinned for LocalGuard<'_, T, G> {}

impl<T, G> Deref for LocalGuard<'_, T, G> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: This guard holds the lock, so no other guard of this instance exists.
        unsafe { &*self.lock.data.get() }
    }
}

impl<T, G> DerefMut for LocalGuard<'_, T, G> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: This guard holds the lock, so no other guard of this instance exists.
        unsafe { &mut *self.lock.data.get() }
    }
}

impl<T, G> Drop for LocalGuard<'_, T, G> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: The lock was acquired for this guard. The guard is not `Send`, so this is the
        // context that acquired it.
        unsafe { self.lock.release() };
    }
}

/// Returns whether the lock that the caller is about to take counts as a blocking one for lockdep,
/// and not as a trylock.
///
/// A local lock blocks only on PREEMPT_RT, and only for a preemptible caller. Other kernels tell
/// lockdep what would happen on PREEMPT_RT, so that it finds those deadlocks too.
#[inline(always)]
fn may_wait() -> bool {
    #[cfg(all(CONFIG_LOCKDEP, not(CONFIG_PREEMPT_RT)))]
    // SAFETY: The function only reads the state of the current context.
    return unsafe { ffi::katomic_local_lock_would_wait() };
    #[cfg(not(all(CONFIG_LOCKDEP, not(CONFIG_PREEMPT_RT))))]
    true
}

/// How a method takes the lock.
#[derive(Clone, Copy, PartialEq)]
enum How {
    Try,
    Wait,
    /// It waits, and disables softirqs on PREEMPT_RT too.
    WaitWithoutSoftirqs,
}

/// # Safety
///
/// The variable must live for `'a`. Except on PREEMPT_RT, where `enter` is not called, the caller
/// must not be preemptible while the result of `enter` lives.
#[inline(always)]
unsafe fn lock<'a, T: Send, G>(
    variable: &PerCpu<LocalLock<T>>,
    enter: impl FnOnce() -> G,
    how: How,
) -> Result<LocalGuard<'a, T, G>> {
    let waits = how != How::Try && may_wait();
    #[cfg(not(CONFIG_PREEMPT_RT))]
    let _context = enter();
    #[cfg(CONFIG_PREEMPT_RT)]
    let _context = {
        drop(enter);
        let softirqs = (how == How::WaitWithoutSoftirqs).then(guard::disable_softirqs);
        (guard::disable_migration(), softirqs, PhantomData)
    };
    // SAFETY: The caller guarantees that the instance is valid for `'a`. It is the running CPU's.
    // The guard keeps `_context` until it has released the lock, so the task stays on this CPU and,
    // except on PREEMPT_RT, is not preempted.
    unsafe {
        let lock = &*variable.this_instance();
        if lock.acquire(waits) {
            // INVARIANT: The lock has just been acquired.
            return Ok(LocalGuard { lock, _context });
        }
    }
    drop_cold(_context);
    Err(if how == How::Try {
        EBUSY
    } else {
        would_deadlock()
    })
}

/// Drops a guard after a failed attempt to lock. Taking it by value lets the fast path keep it in a
/// register.
#[cold]
#[inline(never)]
fn drop_cold<G>(_context: G) {}

impl<T: Send> PerCpu<LocalLock<T>> {
    /// Locks the running CPU's instance. C: `local_lock()`.
    #[doc(alias("local_lock", "local_unlock"))]
    #[inline(always)]
    pub fn lock(&self) -> Result<LocalGuard<'_, T, PreemptGuard>> {
        self.borrow().lock()
    }

    /// As [`lock`](Self::lock), but never waits, and fails with `EBUSY`. C: `local_trylock()`.
    #[doc(alias = "local_trylock")]
    #[inline(always)]
    pub fn try_lock(&self) -> Result<LocalGuard<'_, T, PreemptGuard>> {
        self.borrow().try_lock()
    }

    /// As [`lock`](Self::lock), for data that a softirq uses too.
    /// C: `local_bh_disable()` and `local_lock_nested_bh()`.
    #[inline(always)]
    pub fn lock_bh(&self) -> Result<LocalGuard<'_, T, SoftirqGuard>> {
        self.borrow().lock_bh()
    }

    /// As [`lock`](Self::lock), for data that an interrupt handler uses too.
    /// C: `local_lock_irqsave()`.
    #[doc(alias("local_lock_irqsave", "local_lock_irq"))]
    #[inline(always)]
    pub fn lock_irqsave(&self) -> Result<LocalGuard<'_, T, IrqGuard>> {
        self.borrow().lock_irqsave()
    }

    /// As [`lock`](Self::lock), for a caller that already cannot be preempted.
    #[doc(alias = "local_lock_nested_bh")]
    #[inline(always)]
    pub fn lock_with<'p>(&self, here: &'p OnCpu) -> Result<LocalGuard<'_, T, &'p OnCpu>> {
        self.borrow().lock_with(here)
    }

    /// Locks the instance of an offline CPU, to drain it.
    ///
    /// Fails with `EINVAL` if the CPU is online or [not a possible
    /// one](crate::smp#cpus-that-are-not-possible), and with `EBUSY` if the guard from another
    /// call of `lock_offline` holds the instance. The holder may sleep.
    pub fn lock_offline<'g>(
        &'g self,
        _: &'g CpusGuard,
        cpu: CpuId,
    ) -> Result<impl DerefMut<Target = T> + 'g> {
        if !smp::is_possible(cpu) || smp::is_online(cpu) {
            return Err(EINVAL);
        }
        // SAFETY: The CPU is possible.
        let lock = unsafe { &*self.instance(cpu) };
        if lock.held.xchg(1, Acquire) != 0 {
            return Err(EBUSY);
        }
        // INVARIANT: `held` has just been set, and the guard borrows the hold of the hotplug lock.
        Ok(OfflineGuard(lock))
    }
}

/// The locking methods of [`PerCpu`]. Their guards borrow the whole variable and not this
/// `PerCpuRef`, so the result of `VAR.field(F).lock()` can be kept.
impl<'a, T: Send> PerCpuRef<'a, LocalLock<T>> {
    /// See [`PerCpu::lock`].
    #[inline(always)]
    pub fn lock(&self) -> Result<LocalGuard<'a, T, PreemptGuard>> {
        // SAFETY: The variable lives for `'a`, and the guard disables preemption.
        unsafe { lock(self, guard::disable_preemption, How::Wait) }
    }

    /// See [`PerCpu::try_lock`].
    #[inline(always)]
    pub fn try_lock(&self) -> Result<LocalGuard<'a, T, PreemptGuard>> {
        // SAFETY: The variable lives for `'a`, and the guard disables preemption.
        unsafe { lock(self, guard::disable_preemption, How::Try) }
    }

    /// See [`PerCpu::lock_bh`].
    #[inline(always)]
    pub fn lock_bh(&self) -> Result<LocalGuard<'a, T, SoftirqGuard>> {
        // SAFETY: The variable lives for `'a`. Except on PREEMPT_RT, disabling softirqs also
        // disables preemption.
        unsafe { lock(self, guard::disable_softirqs, How::WaitWithoutSoftirqs) }
    }

    /// See [`PerCpu::lock_irqsave`].
    #[inline(always)]
    pub fn lock_irqsave(&self) -> Result<LocalGuard<'a, T, IrqGuard>> {
        // SAFETY: The variable lives for `'a`, and a context that has interrupts disabled cannot be
        // preempted.
        unsafe { lock(self, guard::disable_irqs, How::Wait) }
    }

    /// See [`PerCpu::lock_with`].
    #[inline(always)]
    pub fn lock_with<'p>(&self, here: &'p OnCpu) -> Result<LocalGuard<'a, T, &'p OnCpu>> {
        // SAFETY: The variable lives for `'a`, and `here` proves that the caller cannot be
        // preempted.
        unsafe { lock(self, || here, How::Wait) }
    }

    /// See [`PerCpu::lock_offline`].
    pub fn lock_offline<'g>(
        &'g self,
        cpus: &'g CpusGuard,
        cpu: CpuId,
    ) -> Result<impl DerefMut<Target = T> + 'g> {
        PerCpu::lock_offline(self, cpus, cpu)
    }
}

/// # Invariants
///
/// The lock's CPU stays offline while this guard lives, and this guard has set `held`. No
/// `LocalGuard` of the instance exists, because a CPU does not go offline while a task is pinned to
/// it.
struct OfflineGuard<'a, T>(&'a LocalLock<T>);

impl<T> Deref for OfflineGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: This guard holds the lock, so no other guard of this instance exists.
        unsafe { &*self.0.data.get() }
    }
}

impl<T> DerefMut for OfflineGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: This guard holds the lock, so no other guard of this instance exists.
        unsafe { &mut *self.0.data.get() }
    }
}

impl<T> Drop for OfflineGuard<'_, T> {
    fn drop(&mut self) {
        self.0.held.store(0, Release);
    }
}
