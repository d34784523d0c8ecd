// SPDX-License-Identifier: GPL-2.0

//! Allocated per-CPU variables.

use super::{PerCpu, PerCpuData, ValidAsZeros};
use crate::{arch, compat, cpu::smp, ffi, sync::barrier::barrier};
use core::{alloc::Layout, mem::ManuallyDrop, ops::Deref, ptr};
use kernel::{alloc::Flags, bindings, cpu::CpuId, prelude::*};

/// A value of up to this size is no larger than ordinary local variables, so it needs no check of
/// the stack.
const SMALL: usize = 256;

/// The largest instance of which a task's stack can hold two copies, with 2 KiB to spare.
const FITS_TWICE: usize = THREAD_SIZE / 2 - 1024;

/// The bindings have C's macro on only some architectures. This union is a task's stack.
const THREAD_SIZE: usize = size_of::<bindings::thread_union>();

fn stack_has_room(bytes: usize) -> bool {
    // SAFETY: The function only reads the stack pointer.
    unsafe { ffi::katomic_stack_has_room(bytes) }
}

/// Calls `build` in a stack frame of its own, which is set up only after the caller has checked
/// that there is room for it.
#[inline(never)]
fn through_stack<R>(build: impl FnOnce() -> R) -> R {
    build()
}

/// Calls `build` for an instance that must not pass through the stack.
///
/// `scripts/link.sh` finds this function by its name, and fails the build if its frame is large
/// enough to hold a copy. The barrier keeps the compiler from merging it with `through_stack`.
#[inline(never)]
fn too_large_for_stack<R>(build: impl FnOnce() -> R) -> R {
    barrier();
    build()
}

/// Calls `build`, which gets a `V` by value and makes a `T` of it. Fails with `E2BIG` if the stack
/// has no room for two copies of the `V`.
#[inline(always)]
fn within_stack<T, V, R>(build: impl FnOnce() -> Result<R>) -> Result<R> {
    if const { size_of::<T>() > FITS_TWICE } {
        too_large_for_stack(build)
    } else if const { size_of::<V>() <= SMALL } {
        build()
    } else if stack_has_room(size_of::<[V; 2]>()) {
        through_stack(build)
    } else {
        Err(E2BIG)
    }
}

/// A [`PerCpu`] variable from the per-CPU allocator. An instance may take up to 32 KiB, or one page
/// if that is more.
///
/// Dropping it drops the instance of every possible CPU and calls `free_percpu()`. That takes a
/// `spinlock_t`, which sleeps on PREEMPT_RT. So it is one of a module's [duties](crate#duties) not
/// to drop it in a hardirq or a cross-CPU call, or under a [guard](crate::guard) that disables
/// preemption or interrupts on PREEMPT_RT.
///
/// # Examples
///
/// ```
/// use katomic::prelude::*;
///
/// let ids = DynPerCpu::new(|cpu| Ok(Local::new(cpu.as_u32() as isize)), GFP_KERNEL)?;
/// assert!(ids.iter().all(|(cpu, id)| id == cpu.as_u32() as isize));
///
/// let histogram = DynPerCpu::<[Local; 1024]>::zeroed(GFP_KERNEL)?;
/// let bucket = histogram.at(1000).ok_or(ERANGE)?;
/// bucket.this_cpu_inc();
/// assert_eq!(bucket.sum(), 1);
/// ```
pub struct DynPerCpu<T: PerCpuData + ?Sized>(PerCpu<T>);

/// Allocates zeroed per-CPU memory.
fn allocate(layout: Layout, flags: Flags) -> Result<*mut c_void> {
    // SAFETY: `Flags` has one private field, the `gfp_t` bits, and `transmute` checks that the
    // struct has no room for anything else.
    let gfp = unsafe { core::mem::transmute::<Flags, u32>(flags) };
    // SAFETY: The function takes any size and any alignment that is a power of two.
    let ptr = unsafe { ffi::katomic_alloc_percpu(layout.size(), layout.align(), gfp) };
    (!ptr.is_null()).then_some(ptr).ok_or(ENOMEM)
}

impl<T: PerCpuData + ?Sized> DynPerCpu<T> {
    /// Drops the instances of the first `count` possible CPUs, and frees the memory.
    ///
    /// # Safety
    ///
    /// Those instances must be valid, and `self` must not be used again.
    unsafe fn release(&mut self, count: usize) {
        for cpu in smp::possible_cpus().take(count) {
            // SAFETY: The CPU is possible, and the caller guarantees that its instance is valid.
            // `&mut self` shows that nothing borrows it, and `T` is `Send`, so any CPU may drop it.
            unsafe {
                let offset = arch::cpu_offset(cpu.as_u32() as usize);
                self.ptr.wrapping_byte_add(offset).drop_in_place();
            }
        }
        // SAFETY: The memory came from the per-CPU allocator, and is not used again.
        unsafe { bindings::free_percpu(self.ptr.cast()) };
    }
}

impl<T: PerCpuData> DynPerCpu<T> {
    /// Allocates zeroed memory, in which the instances may not be valid yet.
    fn allocate(flags: Flags) -> Result<ManuallyDrop<Self>> {
        let ptr = allocate(Layout::new::<T>(), flags)?;
        // SAFETY: The allocator has returned a per-CPU address with room for a `T`, and the callers
        // make the instances valid before anything uses them.
        Ok(ManuallyDrop::new(Self(unsafe { PerCpu::new(ptr.cast()) })))
    }

    /// Allocates a variable, and has `fill` initialise each possible CPU's instance.
    ///
    /// # Safety
    ///
    /// `fill` must leave a valid `T` if it succeeds, and nothing to drop if it fails.
    #[inline(always)]
    unsafe fn build(mut fill: impl FnMut(CpuId, *mut T) -> Result, flags: Flags) -> Result<Self> {
        let mut this = Self::allocate(flags)?;
        for (done, cpu) in smp::possible_cpus().enumerate() {
            // SAFETY: The CPU is possible.
            if let Err(error) = fill(cpu, unsafe { this.instance(cpu) }) {
                // SAFETY: `fill` has initialised the first `done` instances. `this` is a
                // `ManuallyDrop`, and is not used again.
                unsafe { this.release(done) };
                return Err(error);
            }
        }
        Ok(ManuallyDrop::into_inner(this))
    }

    /// Allocates a variable, and calls `init` once for each possible CPU to get that CPU's value.
    /// All the calls run in the calling task.
    ///
    /// Each value is copied on the stack up to twice, so use [`pin_init`](Self::pin_init) for more
    /// than a kilobyte or so. With a value above half of `THREAD_SIZE` less 1 KiB, which is 7 KiB
    /// on most 64-bit kernels and 3 KiB on 32-bit ones, the module builds only if the compiler can
    /// optimise those copies away, as it can for zeros.
    ///
    /// Fails with `ENOMEM`, with `E2BIG` if the stack has no room for the copies, or with the first
    /// error of `init`. C: `alloc_percpu_gfp()`.
    #[doc(alias("alloc_percpu", "alloc_percpu_gfp", "free_percpu"))]
    pub fn new(mut init: impl FnMut(CpuId) -> Result<T>, flags: Flags) -> Result<Self> {
        // SAFETY: `build` passes unused memory for a `T`. The inner closure writes a valid `T`
        // there if it succeeds, and nothing if it fails.
        within_stack::<T, T, _>(
            #[inline(always)]
            || unsafe {
                Self::build(
                    #[inline(always)]
                    |cpu, slot| {
                        match init(cpu) {
                            Ok(value) => slot.write(value),
                            Err(error) => return Err(error),
                        }
                        Ok(())
                    },
                    flags,
                )
            },
        )
    }

    /// Allocates a variable, and initialises each possible CPU's instance in place. All the
    /// initialisers run in the calling task.
    ///
    /// An instance never moves. Fails with `ENOMEM` or the first error of an initialiser, and then
    /// drops the instances that are already initialised. A plain value is an initialiser too, but
    /// it is copied on the stack, so the limits of [`new`](Self::new) apply to it.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::prelude::*;
    ///
    /// let highest = |_cpu| pin_init::init_array_from_fn(|_| Local::new(isize::MAX));
    /// let minima = DynPerCpu::<[Local; 4096]>::pin_init(highest, GFP_KERNEL)?;
    /// assert_eq!(minima.at(4095).ok_or(ERANGE)?.this_cpu_read(), isize::MAX);
    /// ```
    pub fn pin_init<I: PinInit<T, E>, E>(
        mut init: impl FnMut(CpuId) -> I,
        flags: Flags,
    ) -> Result<Self>
    where
        Error: From<E>,
        T: 'static,
    {
        // SAFETY: The slot is unused memory for a `T`, where it stays until it is dropped in place.
        let fill = |cpu, slot: *mut T| Ok(unsafe { compat::pin_init_at(slot, init(cpu)) }?);
        // SAFETY: An initialiser leaves a valid value if it succeeds, and nothing if it fails.
        within_stack::<T, I, _>(
            #[inline(always)]
            || unsafe { Self::build(fill, flags) },
        )
    }

    /// As [`pin_init`](Self::pin_init), but `init` itself can fail before it returns an
    /// initialiser.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::prelude::*;
    /// use kernel::new_mutex;
    ///
    /// let buffer = |_cpu| Ok(new_mutex!(KVec::<u8>::with_capacity(4096, GFP_KERNEL)?));
    /// let buffers = DynPerCpu::try_pin_init(buffer, GFP_KERNEL)?;
    /// buffers.raw_cpu_ptr().lock().push(7, GFP_KERNEL)?;
    /// ```
    pub fn try_pin_init<I: PinInit<T, E>, E>(
        mut init: impl FnMut(CpuId) -> Result<I>,
        flags: Flags,
    ) -> Result<Self>
    where
        Error: From<E>,
        T: 'static,
    {
        let fill = |cpu, slot: *mut T| {
            let init = init(cpu)?;
            // SAFETY: The slot is unused memory for a `T`, where it stays until it is dropped in
            // place.
            Ok(unsafe { compat::pin_init_at(slot, init) }?)
        };
        // Taking the initialiser out of its `Result` can make two more copies of it.
        // SAFETY: An initialiser leaves a valid value if it succeeds, and nothing if it fails.
        within_stack::<T, [I; 2], _>(
            #[inline(always)]
            || unsafe { Self::build(fill, flags) },
        )
    }

    /// Returns a mutable reference to the instance of any CPU, or `None` if `cpu` is [not a
    /// possible one](crate::smp#cpus-that-are-not-possible).
    pub fn get_mut(&mut self, cpu: CpuId) -> Option<Pin<&mut T>> {
        self.iter_mut()
            .find_map(|(id, instance)| (id == cpu).then_some(instance))
    }

    /// Returns each possible CPU with a mutable reference to its instance. `&mut self` rules out
    /// any concurrent access.
    pub fn iter_mut(&mut self) -> impl Iterator<Item = (CpuId, Pin<&mut T>)> {
        // SAFETY: The CPU is possible, so its instance is valid, and it stays in place until it is
        // dropped. The iterator yields each CPU once, `&mut self` rules out every other access, and
        // `T` is `Send`.
        smp::possible_cpus()
            .map(|cpu| (cpu, unsafe { Pin::new_unchecked(&mut *self.instance(cpu)) }))
    }

    /// Allocates a variable of all zeros, without building a `T` on the stack.
    ///
    /// Fails with `ENOMEM`. C: `alloc_percpu_gfp()`.
    pub fn zeroed<How>(flags: Flags) -> Result<Self>
    where
        T: ValidAsZeros<How>,
    {
        Self::allocate(flags).map(ManuallyDrop::into_inner)
    }
}

impl<T: PerCpuData> DynPerCpu<[T]> {
    /// Allocates a variable whose instances are arrays of `len` elements, all zeros.
    ///
    /// Fails with `ENOMEM` if there is no memory, or if an instance would be too large for the
    /// allocator. C: `__alloc_percpu_gfp()`.
    ///
    /// # Examples
    ///
    /// ```
    /// use katomic::prelude::*;
    ///
    /// let queues = 12;
    /// let packets = DynPerCpu::<[LocalU64]>::zeroed_slice(queues, GFP_KERNEL)?;
    /// packets.this_cpu_inc_at(11)?;
    /// assert_eq!(packets.at(11).ok_or(ERANGE)?.sum(), 1);
    /// assert!(packets.this_cpu_inc_at(12).is_err());
    /// ```
    #[doc(alias = "__alloc_percpu")]
    pub fn zeroed_slice<How>(len: usize, flags: Flags) -> Result<Self>
    where
        T: ValidAsZeros<How>,
    {
        let first = allocate(Layout::array::<T>(len).or(Err(ENOMEM))?, flags)?;
        // SAFETY: The allocator has returned a per-CPU address of zeroed memory for `len` elements,
        // and all zeros is a valid `T`.
        Ok(Self(unsafe {
            PerCpu::new(ptr::slice_from_raw_parts_mut(first.cast(), len))
        }))
    }
}

impl<T: PerCpuData + ?Sized> Deref for DynPerCpu<T> {
    type Target = PerCpu<T>;

    #[inline(always)]
    fn deref(&self) -> &PerCpu<T> {
        &self.0
    }
}

impl<T: PerCpuData + ?Sized> Drop for DynPerCpu<T> {
    fn drop(&mut self) {
        // SAFETY: Every instance is valid, and this is the last use.
        unsafe { self.release(usize::MAX) };
    }
}
