// SPDX-License-Identifier: GPL-2.0

//! The Rust loops. Each starts on a cache line and is unrolled by hand, as in `loops_c.c`.

use crate::workloads::{Device, WORKLOADS};
use core::{arch::asm, cell::UnsafeCell, ptr};
use katomic::{
    atomic::{Acquire, Atomic, Full, Relaxed},
    barrier::smp_mb,
    bitops::{Bit, Found},
    define_per_cpu, guard,
    local::{Local, LocalU16, LocalU32, LocalU8},
    percpu::{LocalLock, PerCpuCounter},
    refcount::RefcountExt,
};
use kernel::{
    bindings,
    prelude::*,
    sync::{Refcount, SpinLock},
};

katomic::counter_group! {
    struct Named { first, second }
}

/// The counters that have to be allocated at run time.
#[pin_data]
struct Group {
    named: Named,
    #[pin]
    batched: PerCpuCounter,
    #[pin]
    large_batch: PerCpuCounter,
}

define_per_cpu!(static HITS: Local = Local::new(0));
define_per_cpu!(static SMALL: LocalU8 = LocalU8::new(0));
define_per_cpu!(static MEDIUM: LocalU16 = LocalU16::new(0));
define_per_cpu!(static NEXT_ID: LocalU32 = LocalU32::new(0));
define_per_cpu!(static LOCKED: LocalLock<isize> = LocalLock::new(0));

/// `struct bench_state` of `state.h`, without its last field. It must have C's name, because kCFI
/// includes the name in the type hash of each loop.
#[allow(non_camel_case_types)]
#[repr(C)]
struct bench_state {
    word: Atomic<i32>,
    same: Atomic<i32>,
    field: Atomic<i32>,
    operand: i32,
    local: Local,
    nr: usize,
    bits: katomic::bitmap!(128),
    sink: UnsafeCell<isize>,
    c_group: *mut c_void,
    group: *const Group,
    refs: Refcount,
    sparse: katomic::bitmap!(4096),
    dense: katomic::bitmap!(4096),
}

impl bench_state {
    #[inline(always)]
    fn store(&self, value: isize) {
        // SAFETY: `sink` is an `UnsafeCell` in `self`, and only one core writes it. The loops that
        // run on several cores get here only if a counter reaches its limit of 2^60, which none
        // does.
        unsafe { self.sink.get().write_volatile(value) };
    }

    #[inline(always)]
    fn branch(&self, condition: bool) {
        #[cold]
        #[inline(always)]
        fn unlikely() {}

        if condition {
            unlikely();
            self.store(1);
        }
    }

    #[inline(always)]
    fn group(&self) -> &Group {
        // SAFETY: `measure.c` sets `group` to the pointer that `rust_with_group` passes it, and
        // runs every loop before that function returns and drops the group.
        unsafe { &*self.group }
    }

    #[inline(always)]
    fn kernel_bits(&self) -> &kernel::bitmap::Bitmap {
        // SAFETY: `self.bits` has 128 bits and outlives the result. While a loop runs, only atomic
        // operations access it.
        unsafe { kernel::bitmap::Bitmap::from_raw(self.bits.as_ptr(), 128) }
    }
}

#[inline(always)]
pub(crate) fn lock() -> &'static SpinLock<()> {
    extern "C" {
        #[allow(improper_ctypes)]
        static mut bench_lock: bindings::spinlock_t;
    }
    // SAFETY: `loops_c.c` defines `bench_lock` with `DEFINE_SPINLOCK`, so it is initialised and
    // lives as long as the module.
    unsafe { SpinLock::from_raw(&raw mut bench_lock) }
}

#[no_mangle]
extern "C" fn rust_with_group(f: extern "C" fn(*mut c_void, u32) -> c_int, rounds: u32) -> c_int {
    let init = try_pin_init!(Group {
        named: Named::new()?,
        batched <- PerCpuCounter::with_batch(0, 32),
        large_batch <- PerCpuCounter::with_batch(0, 1024),
    });
    pin_init::stack_try_pin_init!(let group: Group = init);
    group.map_or_else(Error::to_errno, |group| {
        f(ptr::from_ref(&*group).cast_mut().cast(), rounds)
    })
}

#[inline(always)]
fn add_set_bits(bitmap: &katomic::bitmap!(4096)) -> isize {
    bitmap
        .iter_ones()
        .fold(0usize, |total, bit| total.wrapping_add(bit.index())) as isize
}

macro_rules! loops {
    (|$s:ident, $n:ident, $nr:ident, $group:ident| $($name:ident: $op:expr;)*) => {$(
        #[no_mangle]
        #[allow(unused_variables)]
        extern "C" fn $name(state: *mut bench_state, mut laps: usize) {
            // SAFETY: Only the benchmark calls a loop, and it passes the static `state` of
            // `measure.c`, which starts with the fields of `bench_state`.
            let $s = unsafe { &*state };
            let ($n, $nr, $group) = ($s.operand, $s.nr, $s.group());
            // SAFETY: The directive only pads the code with no-ops up to the next cache line.
            unsafe { asm!(".p2align 6", options(nostack, preserves_flags)) };
            loop {
                _ = ($op, $op, $op, $op, $op, $op, $op, $op);
                // SAFETY: The template is only a comment, so it emits no instruction. Hiding `laps`
                // keeps the compiler from unrolling the loop further.
                unsafe { asm!("/* {} */", inout(reg) laps, options(nomem, nostack, preserves_flags)) };
                laps = laps.wrapping_sub(1);
                if laps == 0 {
                    break;
                }
            }
        }
    )*};
}

#[no_mangle]
extern "C" fn rust_counter(group: &Group) -> &PerCpuCounter {
    &group.batched
}

#[no_mangle]
extern "C" fn rust_run_workload(index: u32, device: &Device) -> u64 {
    WORKLOADS.get(index as usize).map_or(0, |run| run(device))
}

loops! { |s, n, nr, group|
    rust_read: s.word.load(Relaxed);
    rust_set: s.word.store(n, Relaxed);
    rust_inc: s.word.inc(Relaxed);
    rust_inc_field: s.field.inc(Relaxed);
    rust_add: s.word.add(n, Relaxed);
    rust_add_constant: s.word.add(5, Relaxed);
    rust_add_return: s.store(s.word.add_return(n, Full) as isize);
    rust_fetch_or: s.store(s.word.fetch_or(n, Full) as isize);
    rust_xchg: s.store(s.word.xchg(n, Full) as isize);
    rust_cmpxchg: s.branch(s.same.cmpxchg(n, n, Full).is_err());
    rust_add_unless: s.branch(!s.word.add_unless(n, 0, Full));
    rust_dec_branch: s.branch(s.word.dec_and_test(Full));
    rust_dec_store: s.store(s.word.dec_and_test(Full).into());
    rust_dec_and_lock: s.branch(s.word.dec_and_lock(lock()).is_some());
    rust_set_bit: s.bits.set_bit(nr);
    rust_set_bit_constant: s.bits.set_bit(Bit::<77>);
    rust_test_bit: s.branch(s.bits.test_bit(nr) == Ok(true));
    rust_test_bit_constant: s.branch(s.bits.test_bit(Bit::<77>));
    rust_clear_branch: s.branch(s.bits.test_and_clear_bit(nr) == Ok(true));
    rust_set_store: s.store(s.bits.test_and_set_bit(Bit::<77>).into());
    rust_smp_mb: smp_mb();
    rust_local_inc: s.local.inc();
    rust_local_add: s.local.add_const::<5>();
    rust_local_add_variable: s.local.add(n as isize);
    rust_local_add_return: s.store(s.local.add_return(n as isize));
    rust_local_dec_branch: s.branch(s.local.dec_and_test());
    rust_local_dec_store: s.store(s.local.dec_and_test().into());
    rust_local_xchg: s.store(s.local.xchg(n as isize));
    rust_guarded_inc: { let guard = guard::disable_preemption(); HITS.get_with(&guard).inc() };
    rust_this_cpu_inc: HITS.this_cpu_inc();
    rust_this_cpu_add: HITS.this_cpu_add_const::<5>();
    rust_this_cpu_add_return: s.store(HITS.this_cpu_add_return(n as isize));
    rust_group_add: group.named.second().add(n as isize);
    rust_inc_u8: SMALL.this_cpu_inc();
    rust_add_u16: MEDIUM.this_cpu_add(n as u16);
    rust_next_id: s.store(NEXT_ID.this_cpu_inc_return() as isize);
    rust_local_lock: LOCKED.lock().map(|mut v| *v = v.wrapping_add(n as isize));
    rust_local_trylock: LOCKED.try_lock().map(|mut v| *v = v.wrapping_add(n as isize));
    rust_counter_add: group.batched.add(1);
    rust_limited_add: s.branch(!group.batched.limited_add(1 << 60, 1));
    rust_limited_large: s.branch(!group.large_batch.limited_add(1 << 60, 1));
    rust_limited_undo: { s.branch(!group.batched.limited_add(1 << 60, 1)); group.batched.add(-1) };
    rust_each_sparse: s.store(add_set_bits(&s.sparse));
    rust_each_dense: s.store(add_set_bits(&s.dense));
    rust_find_next: s.store(s.sparse.find_next_bit(nr).map_or(4096, Found::index) as isize);
    rust_find_last: s.store(s.sparse.find_last_bit().map_or(4096, Found::index) as isize);
    rust_assign_bit: s.bits.assign_bit(nr, n & 1 != 0);
    rust_set_mask_bits: s.store(s.word.set_mask_bits(12, n) as isize);
    rust_store_mb: s.word.store_mb(n);
    rust_cond_read: s.store(s.word.cond_load(Acquire, |v| v != 0) as isize);
    rust_ref_inc: s.refs.add(1);
    rust_ref_inc_not_zero: s.branch(!s.refs.inc_not_zero());
    rust_ref_dec: s.branch(s.refs.sub_and_test(1));
    rust_ref_dec_and_lock: s.branch(s.refs.dec_and_lock(lock()).is_some());
    rust_sum: s.store(HITS.sum());

    kernel_load: s.word.as_kernel().load(Relaxed);
    kernel_store: s.word.as_kernel().store(n, Relaxed);
    kernel_add: s.word.as_kernel().add(n, Relaxed);
    kernel_fetch_add: s.store(s.word.as_kernel().fetch_add(n, Full) as isize);
    kernel_xchg: s.store(s.word.as_kernel().xchg(n, Full) as isize);
    kernel_cmpxchg: s.branch(s.same.as_kernel().cmpxchg(n, n, Full).is_err());
    kernel_dec_branch: s.branch(s.word.as_kernel().fetch_add(-1, Full) == 1);
    kernel_dec_store: s.store((s.word.as_kernel().fetch_add(-1, Full) == 1).into());
    kernel_set_bit: s.kernel_bits().set_bit_atomic(nr);
    kernel_ref_inc: s.refs.inc();
    kernel_ref_dec: s.branch(s.refs.dec_and_test());
    kernel_smp_mb: their_smp_mb();
}

/// Calls the helper behind `kernel::sync::barrier::smp_mb`, because the signature of that function
/// differs between kernel versions.
#[inline(always)]
fn their_smp_mb() {
    // SAFETY: `smp_mb()` takes no arguments, and may be called in any context.
    unsafe { bindings::smp_mb() };
}
