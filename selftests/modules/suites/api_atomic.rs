// SPDX-License-Identifier: GPL-2.0

//! Tests atomics, bitmaps and `dec_and_lock` on one thread. `selftests/twins/` compares the result
//! of each operation with C's.

use crate::{report::faultless, support::ensure};
use core::cell::Cell;
use katomic::{
    atomic::{Atomic, Full, Relaxed},
    bitops::{Bit, BitWord, BitmapView, BitmapViewMut, OutOfRange},
    dec_and_lock::Lockable,
};
use kernel::{bindings, bitmap::BitmapVec, new_mutex, new_spinlock, prelude::*};

/// Test code that is written for `kernel::sync::atomic`. The argument is the module that it imports
/// from, so that the same code can run on katomic's atomics.
macro_rules! written_for_the_kernel_crate {
    ($($path:ident)::+) => {{
        use $($path)::+::{
            atomic_load, atomic_store, cmpxchg, ordering::Ordering, xchg, Acquire, Atomic,
            AtomicAdd, AtomicFlag, AtomicType, Full, Relaxed, Release,
        };

        #[derive(Clone, Copy, Debug, PartialEq)]
        #[repr(i32)]
        enum State { Idle = -1, Busy = 7 }

        // SAFETY: `State` is `repr(i32)`, so it has the size and alignment of `i32`, and each value
        // survives the round trip through one.
        unsafe impl AtomicType for State { type Repr = i32; }

        #[derive(Clone, Copy, PartialEq)]
        #[repr(transparent)]
        struct Bytes(u64);

        // SAFETY: `Bytes` is a transparent `u64`, so it has the size and alignment of `i64`, and
        // each value survives the round trip through one.
        unsafe impl AtomicType for Bytes { type Repr = i64; }

        // SAFETY: Every bit pattern is a valid `Bytes`, so every wrapping sum is one.
        unsafe impl AtomicAdd<u8> for Bytes {
            fn rhs_into_delta(rhs: u8) -> i64 { rhs.into() }
        }

        fn swap<T: AtomicType<Repr = i32>>(v: &Atomic<T>, new: T, order: impl Ordering) -> T {
            v.xchg(new, order)
        }

        let mut faults = 0;
        macro_rules! exchanges {
            ($a:expr, $b:expr) => {
                let (a, b) = ($a, $b);
                let mut v = Atomic::new(a);
                ensure!(faults, v.load(Acquire) == a, v.xchg(b, Full) == a);
                ensure!(faults, v.cmpxchg(a, a, Relaxed) == Err(b), v.cmpxchg(b, a, Release) == Ok(b));
                v.store(b, Release);
                ensure!(faults, *v.get_mut() == b);
                // SAFETY: `v.as_ptr()` is aligned and valid while `v` lives, and no other thread
                // can reach `v`.
                let seen = unsafe {
                    atomic_store(v.as_ptr(), a, Relaxed);
                    (xchg(v.as_ptr(), b, Acquire), cmpxchg(v.as_ptr(), b, a, Full), atomic_load(v.as_ptr(), Relaxed))
                };
                ensure!(faults, seen == (a, Ok(b), a));
            };
        }
        let mut target = [1u16, 2];
        exchanges!(true, false);
        // The kernel's own riscv code mishandles negative `i8` and `i16` values, so these are
        // positive. `selftests/twins/` tries negative ones on katomic's atomics.
        exchanges!(i8::MAX, 1);
        exchanges!(i16::MAX, 1);
        exchanges!(i32::MIN, -1);
        exchanges!(0x8000_0000u32, u32::MAX);
        exchanges!(i64::MIN, 1 << 32);
        exchanges!(u64::MAX, 0);
        exchanges!(isize::MIN, 1);
        exchanges!(usize::MAX, 1);
        exchanges!(&raw mut target[0], core::ptr::null_mut());
        exchanges!(&raw const target[0], &raw const target[1]);
        exchanges!(State::Idle, State::Busy);

        let pointer = Atomic::new(&raw mut target[1]);
        // SAFETY: `xchg` returns the pointer to `target[1]` with its provenance, and nothing else
        // is borrowing `target`.
        unsafe { *pointer.xchg(core::ptr::null_mut(), Full) = 9 };
        let bytes = Atomic::new(Bytes(u64::MAX));
        bytes.add(3, Relaxed);
        static FLAG: AtomicFlag = AtomicFlag::new(true);
        ensure!(
            faults,
            target[1] == 9,
            bytes.fetch_sub(1, Release) == Bytes(2),
            bytes.fetch_add(1, Acquire) == Bytes(1),
            swap(&Atomic::new(State::Busy), State::Idle, Full) == State::Busy,
            FLAG.cmpxchg(true, false, Full) == Ok(true),
        );
        Ok(faults)
    }};
}

fn layouts() -> Result<usize> {
    fn same<A, B>() -> bool {
        (size_of::<A>(), align_of::<A>()) == (size_of::<B>(), align_of::<B>())
    }
    let mut faults = 0;
    let ours = Atomic::new(5i64);
    ours.as_kernel().add(1, Relaxed);
    ensure!(
        faults,
        same::<Atomic<i32>, bindings::atomic_t>(),
        same::<Atomic<i64>, bindings::atomic64_t>(),
        same::<Atomic<isize>, bindings::atomic_long_t>(),
        same::<katomic::local::Local, c_long>(),
        same::<katomic::bitmap!(65), [c_ulong; 65usize.div_ceil(usize::BITS as usize)]>(),
        Atomic::from_kernel(ours.as_kernel()).inc_return(Full) == 7,
    );
    #[cfg(katomic_has_all_atomic_types)]
    ensure!(
        faults,
        same::<katomic::atomic::AtomicFlag, kernel::sync::atomic::AtomicFlag>()
    );
    Ok(faults)
}

fn unsigned_wraps() -> Result<usize> {
    let mut faults = 0;
    let v = Atomic::new(u32::MAX);
    ensure!(
        faults,
        !v.add_unless(1, u32::MAX, Full),
        v.inc_and_test(Full),
        v.dec_return(Relaxed) == u32::MAX,
        v.sub_return(0x7fff_ffff, Full) == 0x8000_0000,
        v.fetch_add_unless(1, 0x8000_0000, Full) == 0x8000_0000,
        v.cmpxchg(0x8000_0000, 1, Full) == Ok(0x8000_0000),
    );
    Ok(faults)
}

macro_rules! refuses {
    ($faults:ident, $bits:expr, $nr:expr, $($op:ident)*) => {
        $(ensure!($faults, $bits.$op($nr).err() == Some(OutOfRange));)*
    };
}

fn out_of_range() -> Result<usize> {
    let mut faults = 0;
    let mut words = [0x55usize; 8];
    // SAFETY: `words` has room for more than 70 bits, and is not accessed again until after the
    // last use of the view.
    let mut view = unsafe { BitmapViewMut::from_raw(words.as_mut_ptr(), 70) };
    let (mut fixed, mut empty) = (<katomic::bitmap!(70)>::new(), <katomic::bitmap!(0)>::new());
    for nr in [70, 71, 128, usize::MAX / 2 + 1, usize::MAX] {
        macro_rules! all {
            ($bits:expr, $nr:expr) => {
                refuses!(faults, $bits, $nr, set_bit clear_bit change_bit test_bit test_bit_acquire
                    test_and_set_bit test_and_clear_bit test_and_change_bit test_and_set_bit_lock
                    clear_bit_unlock __set_bit __clear_bit __change_bit __test_and_set_bit
                    __test_and_clear_bit __test_and_change_bit);
            };
        }
        all!(view, nr);
        all!(fixed, nr);
        all!(empty, nr - 70);
    }
    ensure!(
        faults,
        words == [0x55; 8],
        Error::from(OutOfRange) == ERANGE
    );
    Ok(faults)
}

fn views() -> Result<usize> {
    let mut faults = 0;
    for len in [1, 64, 65, 300] {
        let mut theirs = BitmapVec::new(len, GFP_KERNEL)?;
        let view = BitmapViewMut::from_kernel(&mut theirs);
        let shared: &BitmapView<'_> = &view;
        ensure!(
            faults,
            shared.len() == len,
            !shared.test_and_set_bit(len - 1)?
        );
        ensure!(faults, theirs.next_bit(0) == Some(len - 1));
    }
    let word = BitWord::new();
    word.set_bit(Bit::<31>);
    ensure!(
        faults,
        word.view().test_bit(31)?,
        !word.view().test_bit(30)?
    );
    Ok(faults)
}

kernel::sync::global_lock! {
    // SAFETY: Only `every_lock` uses `GLOBAL`, and it calls `init` first.
    unsafe(uninit) static GLOBAL: Mutex<u32> = 7;
}

fn every_lock() -> Result<usize> {
    let mut faults = 0;
    macro_rules! last_reference_locks {
        ($lock:expr) => {
            let (lock, refs) = ($lock, Atomic::new(2u32));
            ensure!(faults, refs.dec_and_lock(lock).is_none());
            let guard = refs.dec_and_lock(lock);
            ensure!(
                faults,
                guard.as_deref() == Some(&7),
                refs.load(Relaxed) == 0
            );
            // Without SMP a spinlock does not record that it is held, so `try_lock` can succeed.
            ensure!(faults, !cfg!(CONFIG_SMP) || lock.try_lock().is_none());
            drop(guard);
            ensure!(faults, lock.try_lock().is_some());
        };
    }
    let spinlock = KBox::pin_init(new_spinlock!(7u32), GFP_KERNEL)?;
    last_reference_locks!(&*spinlock);
    let mutex = KBox::pin_init(new_mutex!(7u32), GFP_KERNEL)?;
    last_reference_locks!(&*mutex);
    #[cfg(katomic_has_spinlock_irq)]
    {
        let irq = KBox::pin_init(kernel::new_spinlock_irq!(7u32), GFP_KERNEL)?;
        last_reference_locks!(&*irq);
    }
    // SAFETY: `every_lock` runs once for each load of the module, so this is the only call of
    // `init`.
    unsafe { GLOBAL.init() };
    last_reference_locks!(&GLOBAL);
    Ok(faults)
}

fn fast_path_leaves_the_lock() -> Result<usize> {
    struct Counted(Cell<usize>);
    impl Lockable for &Counted {
        type Guard = ();
        fn acquire(self) {
            self.0.set(self.0.get() + 1);
        }
    }
    let mut faults = 0;
    let lock = Counted(Cell::new(0));
    for count in [2, 100, 0, -1, i32::MIN] {
        let refs = Atomic::new(count);
        ensure!(
            faults,
            refs.dec_and_lock(&lock).is_none(),
            refs.load(Relaxed) == count.wrapping_sub(1)
        );
    }
    ensure!(
        faults,
        lock.0.get() == 0,
        Atomic::new(1).dec_and_lock(&lock).is_some(),
        lock.0.get() == 1
    );
    Ok(faults)
}

#[cfg(katomic_has_all_atomic_types)]
fn with_their_use_line() -> Result<usize> {
    written_for_the_kernel_crate!(kernel::sync::atomic)
}

/// Checks that katomic's `Atomic<T>` implements `Reader` whenever the `kernel` crate's does,
/// because generic code may state the bound that way. This only has to compile.
#[cfg(katomic_has_all_atomic_types)]
#[expect(dead_code)]
fn writable<T: katomic::atomic::AtomicType>(value: &Atomic<T>) -> &impl kernel::debugfs::Reader
where
    kernel::sync::atomic::Atomic<T>: kernel::debugfs::Reader,
{
    value
}

fn with_our_use_line() -> Result<usize> {
    written_for_the_kernel_crate!(katomic::atomic)
}

fn flag_traits() -> Result<usize> {
    use katomic::{atomic::AtomicFlag, wait::Key};

    let mut faults = 0;
    let flags = [
        pin_init::zeroed(),
        AtomicFlag::default(),
        AtomicFlag::new(true),
    ];
    let shown = kernel::str::CString::try_from_fmt(fmt!("{:?}", flags))?;
    ensure!(
        faults,
        shown.to_bytes() == b"[false, false, true]",
        Key::address(&flags[2]) == core::ptr::from_ref(&flags[2]).cast(),
    );
    Ok(faults)
}

pub(crate) fn run() {
    faultless(
        "a flag starts clear, can be shown, and can be waited for",
        flag_traits(),
    );
    let name = "a program for the kernel crate's atomics";
    #[cfg(katomic_has_all_atomic_types)]
    faultless(name, with_their_use_line());
    #[cfg(not(katomic_has_all_atomic_types))]
    crate::report::skip(name, "this kernel's crate lacks some of the types");
    faultless("the same program with our use line", with_our_use_line());
    faultless("the layouts are C's", layouts());
    faultless("unsigned values wrap and compare", unsigned_wraps());
    faultless("a bit out of range touches nothing", out_of_range());
    faultless("views number bits as their bitmaps do", views());
    faultless("dec_and_lock takes every kind of lock", every_lock());
    faultless(
        "the fast path of dec_and_lock leaves the lock",
        fast_path_leaves_the_lock(),
    );
}
