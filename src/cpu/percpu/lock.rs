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

/// What `ffi/local_lock.c` keeps, if this kernel needs anything of it. It is set up at its first
/// use, because the initial value of a static variable is copied for each CPU.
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
/// C: `local_trylock_t`, with what it protects. The methods are those of the variable:
///
/// | Method | Also used from | Disables |
/// | --- | --- | --- |
/// | [`lock`](PerCpu::lock) | tasks | preemption |
/// | [`lock_bh`](PerCpu::lock_bh) | softirqs | softirqs |
/// | [`lock_irqsave`](PerCpu::lock_irqsave) | hardirqs | interrupts |
/// | [`try_lock`](PerCpu::try_lock) | anything that can do without, NMIs too | preemption |
/// | [`lock_with`](PerCpu::lock_with) | as the caller's own guard allows | nothing more |
///
/// None can deadlock on its own CPU's holder. That holder is the caller itself or something that
/// it has interrupted, so they fail with `EDEADLK`, or `try_lock` with `EBUSY`. Do not sleep while
/// you hold one.
///
/// On PREEMPT_RT each disables only migration, and waits for another task that holds the lock. A
/// caller that is not preemptible cannot wait, and gets the error instead; in a hardirq or an NMI
/// it always does.
///
/// So two local locks that preemptible tasks take in opposite orders can deadlock on PREEMPT_RT.
/// On other kernels lockdep reports that too, but can miss it if either is taken with preemption,
/// interrupts or softirqs already disabled, or under `try_lock`.
///
/// # Examples
///
/// ```
/// use katomic::{define_per_cpu, percpu::LocalLock};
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
/// A [`LocalGuard`] exists only while `held` is set or, on PREEMPT_RT, the kernel's lock is held.
#[doc(alias("local_lock_t", "local_trylock_t"))]
pub struct LocalLock<T> {
    /// It is 0 or 1. A CPU reloads a word that it has just stored much sooner than a byte.
    held: Atomic<u32>,
    kernel: KernelPart,
    data: UnsafeCell<T>,
}

// SAFETY: The key and the name are static, the kernel's part belongs to no task, and `T` is `Send`.
unsafe impl<T: Send> Send for LocalLock<T> {}

// SAFETY: `&Self` allows nothing, and the variable's methods exclude every other context.
unsafe impl<T: Send> PerCpuData for LocalLock<T> {}

// A free lock has no pointer to itself, and the data is lent as `&mut T`.
impl<T> Unpin for LocalLock<T> {}

// SAFETY: All zeros is a free lock that has not been set up and has no key, around a valid `T`.
unsafe impl<T: Zeroable> Zeroable for LocalLock<T> {}

impl<T> LocalLock<T> {
    /// Creates a lock. Each place that calls this is a lockdep class. lockdep does not track a lock that
    /// was made by zeroing.
    ///
    /// Two of one class, as in an array, could deadlock on PREEMPT_RT if they nest, and lockdep
    /// says so. Take the second with `try_lock`.
    #[doc(alias("INIT_LOCAL_LOCK", "local_lock_init"))]
    #[track_caller]
    pub const fn new(data: T) -> Self {
        Self {
            held: Atomic::new(0),
            kernel: KernelPart {
                // lockdep wants only a static address of the class's own.
                #[cfg(any(CONFIG_PREEMPT_RT, CONFIG_LOCKDEP))]
                key: Location::caller(),
                // Like the key it is this module's, whichever module first takes the lock.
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

    /// Gives plain access, which the exclusive borrow makes safe.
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
            // An interrupt between the load and the store has released the lock when it returns.
            if self.held.load(Relaxed) != 0 {
                arch::cold();
                return false;
            }
            self.held.store(1, Relaxed);
            barrier();
        }
        // SAFETY: The part has its initial value or was set up by this call, and is this CPU's.
        !(RT || cfg!(CONFIG_LOCKDEP))
            || unsafe { ffi::katomic_local_lock(self.kernel_part(), wait) }
    }

    /// # Safety
    ///
    /// It must undo an `acquire` of the current context.
    #[inline(always)]
    unsafe fn release(&self) {
        if RT || cfg!(CONFIG_LOCKDEP) {
            // SAFETY: By the requirement above.
            unsafe { ffi::katomic_local_unlock(self.kernel_part()) };
        }
        if !RT {
            barrier();
            self.held.store(0, Relaxed);
        }
    }
}

/// Holds a [`LocalLock`], and lends its data. `G` is what keeps other contexts away meanwhile.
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
    _context: (guard::MigrateGuard, PhantomData<G>),
}

// SAFETY: It owns or borrows something that pins the task, and `&LocalLock` is not `Send`.
unsafe impl<T, G> Pinned for LocalGuard<'_, T, G> {}

impl<T, G> Deref for LocalGuard<'_, T, G> {
    type Target = T;

    #[inline(always)]
    fn deref(&self) -> &T {
        // SAFETY: By the type's invariants no other guard of this instance exists.
        unsafe { &*self.lock.data.get() }
    }
}

impl<T, G> DerefMut for LocalGuard<'_, T, G> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the type's invariants no other guard of this instance exists.
        unsafe { &mut *self.lock.data.get() }
    }
}

impl<T, G> Drop for LocalGuard<'_, T, G> {
    #[inline(always)]
    fn drop(&mut self) {
        // SAFETY: By the type's invariants; the guard is not `Send`, so the context is the same.
        unsafe { self.lock.release() };
    }
}

/// Returns whether lockdep should count the lock that the caller is about to take as one that waits.
///
/// It waits only on PREEMPT_RT, and only for a preemptible caller. Other kernels tell lockdep what
/// would happen there.
#[inline(always)]
fn may_wait() -> bool {
    #[cfg(all(CONFIG_LOCKDEP, not(CONFIG_PREEMPT_RT)))]
    // SAFETY: The function only reads the state of the current context.
    return unsafe { ffi::katomic_local_lock_would_wait() };
    #[cfg(not(all(CONFIG_LOCKDEP, not(CONFIG_PREEMPT_RT))))]
    true
}

/// # Safety
///
/// The variable must live for `'a`, and nothing may preempt the caller while the result of `enter`
/// does.
#[inline(always)]
unsafe fn lock<'a, T: Send, G>(
    variable: &PerCpu<LocalLock<T>>,
    enter: impl FnOnce() -> G,
    wait: bool,
) -> Result<LocalGuard<'a, T, G>> {
    let waits = wait && may_wait();
    #[cfg(not(CONFIG_PREEMPT_RT))]
    let _context = enter();
    #[cfg(CONFIG_PREEMPT_RT)]
    let (_context, _) = ((guard::disable_migration(), PhantomData), enter);
    // SAFETY: The instance is valid for `'a`. It is the running CPU's, and stays so because the
    // guard keeps the context.
    unsafe {
        let lock = &*variable.this_instance();
        if lock.acquire(waits) {
            return Ok(LocalGuard { lock, _context });
        }
    }
    leave(_context);
    Err(if wait { would_deadlock() } else { EBUSY })
}

/// Drops a guard on a path that is rarely taken. Passing it by value keeps it in a register on the others.
#[cold]
#[inline(never)]
fn leave<G>(_context: G) {}

/// `$life` is how long the variable is known to live.
macro_rules! methods {
    ($life:lifetime $(, $this:lifetime)?) => {
        /// Locks the running CPU's instance. C: `local_lock()`.
        #[doc(alias("local_lock", "local_unlock"))]
        #[inline(always)]
        pub fn lock<$($this)?>(&$($this)? self) -> Result<LocalGuard<$life, T, PreemptGuard>> {
            // SAFETY: The variable lives that long, and the guard disables preemption.
            unsafe { lock(self, guard::disable_preemption, true) }
        }

        /// As [`lock`](Self::lock), but never waits. C: `local_trylock()`.
        #[doc(alias = "local_trylock")]
        #[inline(always)]
        pub fn try_lock<$($this)?>(&$($this)? self) -> Result<LocalGuard<$life, T, PreemptGuard>> {
            // SAFETY: The variable lives that long, and the guard disables preemption.
            unsafe { lock(self, guard::disable_preemption, false) }
        }

        /// As [`lock`](Self::lock), and keeps softirqs away. C: `local_bh_disable()` and
        /// `local_lock_nested_bh()`.
        #[inline(always)]
        pub fn lock_bh<$($this)?>(&$($this)? self) -> Result<LocalGuard<$life, T, SoftirqGuard>> {
            // SAFETY: The variable lives that long. Except on PREEMPT_RT, where it is not taken,
            // the guard disables preemption.
            unsafe { lock(self, guard::disable_softirqs, true) }
        }

        /// As [`lock`](Self::lock), and keeps interrupts away. C: `local_lock_irqsave()`.
        #[doc(alias("local_lock_irqsave", "local_lock_irq"))]
        #[inline(always)]
        pub fn lock_irqsave<$($this)?>(&$($this)? self) -> Result<LocalGuard<$life, T, IrqGuard>> {
            // SAFETY: The variable lives that long, and nothing preempts with interrupts disabled.
            unsafe { lock(self, guard::disable_irqs, true) }
        }

        /// As [`lock`](Self::lock), for code that cannot be preempted anyway.
        #[doc(alias = "local_lock_nested_bh")]
        #[inline(always)]
        pub fn lock_with<$($this,)? 'p>(
            &$($this)? self,
            here: &'p OnCpu,
        ) -> Result<LocalGuard<$life, T, &'p OnCpu>> {
            // SAFETY: The variable lives that long, and the proof rules preemption out.
            unsafe { lock(self, || here, true) }
        }

        /// Locks the instance of an offline CPU, to drain it.
        ///
        /// Fails with `EINVAL` if the CPU is online or not a possible one, and with `EBUSY` if the
        /// instance is locked this way already. The holder may sleep.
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
            match lock.held.xchg(1, Acquire) != 0 {
                false => Ok(OfflineGuard(lock)),
                true => Err(EBUSY),
            }
        }
    };
}

impl<T: Send> PerCpu<LocalLock<T>> {
    methods!('a, 'a);
}

/// The same methods, whose guards may outlive this borrow of a field or an element.
impl<'a, T: Send> PerCpuRef<'a, LocalLock<T>> {
    methods!('a);
}

/// # Invariants
///
/// The lock's CPU stays offline, and this guard has set `held`. A CPU does not go offline while a
/// task is pinned to it, so it left no guard of its own.
struct OfflineGuard<'a, T>(&'a LocalLock<T>);

impl<T> Deref for OfflineGuard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the type's invariants no other guard of this instance exists.
        unsafe { &*self.0.data.get() }
    }
}

impl<T> DerefMut for OfflineGuard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the type's invariants no other guard of this instance exists.
        unsafe { &mut *self.0.data.get() }
    }
}

impl<T> Drop for OfflineGuard<'_, T> {
    fn drop(&mut self) {
        self.0.held.store(0, Release);
    }
}
