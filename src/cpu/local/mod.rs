// SPDX-License-Identifier: GPL-2.0

//! `local_t`: values that are updated atomically with respect to their own CPU only.
//!
//! These docs call such a value, a [`LocalCell`] of any type, a cell.

mod value;

pub use value::{Arithmetic, Logic, SignedArithmetic, Value};

// Older names, which released programs use.
#[doc(hidden)]
pub use value::{Arithmetic as Integer, SignedArithmetic as Signed};

use crate::arch::{Int, OneCpu, Op, Slot, Word};
use core::fmt;

/// A [`Value`] that one CPU modifies, from task, softirq, hardirq and NMI context alike.
///
/// No operation locks the bus or orders anything between CPUs. To publish data, add
/// [`smp_wmb`](crate::barrier::smp_wmb). Every read-modify-write is a compiler barrier, and
/// arithmetic wraps.
///
/// A cell is not [`Sync`], so a reference to it cannot be passed to another task or CPU. A [per-CPU
/// variable](crate::percpu) returns a reference only to the running CPU's cell, and only for as
/// long as the task cannot migrate.
///
/// # Examples
///
/// ```
/// use katomic::prelude::*;
///
/// define_per_cpu!(static DEPTH: Local = Local::new(0));
///
/// let guard = guard::disable_preemption();
/// let depth = DEPTH.get_with(&guard);
/// assert_eq!(depth.inc_return(), 1);
/// assert!(depth.dec_and_test());
/// ```
#[repr(transparent)]
pub struct LocalCell<T: Value>(Slot<T>);

/// A signed `long`. C: `local_t`.
#[doc(alias = "local_t")]
pub type Local = LocalCell<isize>;

/// A cell of a raw pointer. To keep an owning pointer such as a `KBox` for each CPU, use a
/// [`LocalLock`](crate::percpu::LocalLock).
pub type LocalPtr<T> = LocalCell<*mut T>;

macro_rules! aliases {
    ($($(#[$meta:meta])* $name:ident = $ty:ty;)*) => {$(
        #[doc = concat!("A cell of `", stringify!($ty), "`.")]
        $(#[$meta])*
        pub type $name = LocalCell<$ty>;
    )*};
}

aliases! {
    LocalU8 = u8;
    LocalI8 = i8;
    LocalU16 = u16;
    LocalI16 = i16;
    LocalU32 = u32;
    LocalI32 = i32;
    LocalU64 = u64;
    #[doc(alias = "local64_t")]
    LocalI64 = i64;
    LocalUsize = usize;
    LocalBool = bool;
}

// `from_ptr` and `declare_per_cpu!` let Rust use C's variables as cells. The bindings have these
// types only on a 64-bit kernel.
#[cfg(CONFIG_64BIT)]
const _: () = {
    use crate::arch::same_layout;
    use kernel::bindings;

    assert!(same_layout::<Local, bindings::local_t>());
    assert!(same_layout::<LocalI64, bindings::local64_t>());
};

// SAFETY: A cell holds an integer, a `bool` or a raw pointer. Any of them may move to another
// context, because only unsafe code can dereference the pointer.
unsafe impl<T: Value> Send for LocalCell<T> {}

// SAFETY: All zeros is 0, `false` or null.
unsafe impl<T: Value> pin_init::Zeroable for LocalCell<T> {}

/// Returns the value that a compare-and-swap found: as `Ok` if it is `old`, and otherwise as `Err`.
#[inline(always)]
pub(crate) fn outcome<T: Value>(old: T, found: T::Word) -> Result<T, T> {
    if found == old.into_word() {
        Ok(T::from_word(found))
    } else {
        Err(T::from_word(found))
    }
}

impl<T: Value> LocalCell<T> {
    /// Creates a cell, as C's `LOCAL_INIT()` does.
    #[doc(alias = "LOCAL_INIT")]
    #[inline(always)]
    pub const fn new(v: T) -> Self {
        Self(Slot::new(v))
    }

    /// Treats existing memory, such as a C `local_t`, as a cell.
    ///
    /// # Safety
    ///
    /// For all of `'a`, `ptr` must be aligned, valid for reads and writes, and point to a valid
    /// `T`. During that time the caller must stay on one CPU, and no other CPU may write the value.
    #[inline(always)]
    pub unsafe fn from_ptr<'a>(ptr: *mut T) -> &'a Self {
        // SAFETY: A cell has the layout of a `T`. The caller guarantees that `ptr` is valid for
        // `'a`, and that only this CPU writes to it.
        unsafe { &*ptr.cast() }
    }

    /// Returns a mutable reference to the value. `&mut self` rules out any concurrent access.
    #[inline(always)]
    pub fn get_mut(&mut self) -> &mut T {
        // SAFETY: The slot holds a valid `T`, and `&mut self` rules out any other access to it.
        unsafe { &mut *self.0.as_ptr() }
    }

    #[inline(always)]
    pub(crate) fn word(&self) -> &Slot<T::Word> {
        // SAFETY: `T::Word` has the size and alignment of `T`, and every operation that a cell of
        // `T` offers leaves a valid `T` in the word.
        unsafe { &*core::ptr::from_ref(&self.0).cast() }
    }

    /// Returns the value.
    ///
    /// C: `local_read()`. Ordering: none.
    #[doc(alias("local_read", "local64_read"))]
    #[inline(always)]
    pub fn read(&self) -> T {
        T::from_word(T::Word::load::<OneCpu>(self.word().for_load()))
    }

    /// Sets the value.
    ///
    /// C: `local_set()`. Ordering: none.
    #[doc(alias("local_set", "local64_set"))]
    #[inline(always)]
    pub fn set(&self, v: T) {
        T::Word::store::<OneCpu>(self.word().for_store::<OneCpu>(), v.into_word());
    }

    /// Sets the value and returns the old one.
    ///
    /// C: `local_xchg()`. Ordering: none.
    #[doc(alias("local_xchg", "local64_xchg"))]
    #[inline(always)]
    pub fn xchg(&self, v: T) -> T {
        T::from_word(T::Word::xchg::<OneCpu>(
            self.word().for_update::<OneCpu>(),
            v.into_word(),
        ))
    }

    /// Sets the value to `new` if it is `old`. Returns the previous value, as `Ok` if it stored
    /// `new` and otherwise as `Err`.
    ///
    /// C: `local_cmpxchg()`. Ordering: none.
    #[doc(alias("local_cmpxchg", "local64_cmpxchg"))]
    #[inline(always)]
    pub fn cmpxchg(&self, old: T, new: T) -> Result<T, T> {
        outcome(
            old,
            T::Word::cmpxchg::<OneCpu>(
                self.word().for_update::<OneCpu>(),
                old.into_word(),
                new.into_word(),
            ),
        )
    }

    /// Sets the value to `new` if it is `*old`, and returns whether it did. On failure it writes
    /// the current value to `*old`.
    ///
    /// C: `local_try_cmpxchg()`. Ordering: none.
    #[doc(alias("local_try_cmpxchg", "local64_try_cmpxchg"))]
    #[inline(always)]
    pub fn try_cmpxchg(&self, old: &mut T, new: T) -> bool {
        self.cmpxchg(*old, new)
            .map_err(|found| *old = found)
            .is_ok()
    }
}

impl<T: Arithmetic> LocalCell<T> {
    /// Adds one.
    ///
    /// C: `local_inc()`. Ordering: none.
    #[doc(alias("local_inc", "local64_inc"))]
    #[inline(always)]
    pub fn inc(&self) {
        T::Word::modify::<OneCpu>(self.word().for_local_update(), Op::Inc);
    }

    /// Adds one and returns the new value.
    ///
    /// C: `local_inc_return()`. Ordering: none.
    #[doc(alias("local_inc_return", "local64_inc_return"))]
    #[inline(always)]
    pub fn inc_return(&self) -> T {
        T::from_word(T::Word::fetch::<OneCpu>(self.word().for_local_update(), Op::Inc).1)
    }

    /// Adds one and returns whether the result is zero.
    ///
    /// C: `local_inc_and_test()`. Ordering: none.
    #[doc(alias("local_inc_and_test", "local64_inc_and_test"))]
    #[inline(always)]
    pub fn inc_and_test(&self) -> bool {
        T::Word::modify_is_zero::<OneCpu>(self.word().for_local_update(), Op::Inc)
    }

    /// Subtracts one.
    ///
    /// C: `local_dec()`. Ordering: none.
    #[doc(alias("local_dec", "local64_dec"))]
    #[inline(always)]
    pub fn dec(&self) {
        T::Word::modify::<OneCpu>(self.word().for_local_update(), Op::Dec);
    }

    /// Subtracts one and returns the new value.
    ///
    /// C: `local_dec_return()`. Ordering: none.
    #[doc(alias("local_dec_return", "local64_dec_return"))]
    #[inline(always)]
    pub fn dec_return(&self) -> T {
        T::from_word(T::Word::fetch::<OneCpu>(self.word().for_local_update(), Op::Dec).1)
    }

    /// Subtracts one and returns whether the result is zero.
    ///
    /// C: `local_dec_and_test()`. Ordering: none.
    #[doc(alias("local_dec_and_test", "local64_dec_and_test"))]
    #[inline(always)]
    pub fn dec_and_test(&self) -> bool {
        T::Word::modify_is_zero::<OneCpu>(self.word().for_local_update(), Op::Dec)
    }

    /// Adds `v`.
    ///
    /// C: `local_add()`. Ordering: none.
    #[doc(alias("local_add", "local64_add"))]
    #[inline(always)]
    pub fn add(&self, v: T) {
        T::Word::modify::<OneCpu>(self.word().for_local_update(), Op::Add(v.into_word()));
    }

    /// Adds the constant `V`, which may be negative.
    ///
    /// On x86-64 `V` becomes an immediate operand, whereas [`add`](Self::add) always puts its
    /// argument in a register. That saves the register, and lets some CPUs run a series of
    /// additions to one counter much faster.
    ///
    /// C: `local_add()` or `local_sub()` with a constant. Ordering: none.
    #[inline(always)]
    pub fn add_const<const V: i32>(&self) {
        T::Word::add_const::<V>(self.word().for_local_update());
    }

    /// Adds `v` and returns the new value.
    ///
    /// C: `local_add_return()`. Ordering: none.
    #[doc(alias("local_add_return", "local64_add_return"))]
    #[inline(always)]
    pub fn add_return(&self, v: T) -> T {
        T::from_word(
            T::Word::fetch::<OneCpu>(self.word().for_local_update(), Op::Add(v.into_word())).1,
        )
    }

    /// Subtracts `v`.
    ///
    /// C: `local_sub()`. Ordering: none.
    #[doc(alias("local_sub", "local64_sub"))]
    #[inline(always)]
    pub fn sub(&self, v: T) {
        T::Word::modify::<OneCpu>(self.word().for_local_update(), Op::Sub(v.into_word()));
    }

    /// Subtracts `v` and returns the new value.
    ///
    /// C: `local_sub_return()`. Ordering: none.
    #[doc(alias("local_sub_return", "local64_sub_return"))]
    #[inline(always)]
    pub fn sub_return(&self, v: T) -> T {
        T::from_word(
            T::Word::fetch::<OneCpu>(self.word().for_local_update(), Op::Sub(v.into_word())).1,
        )
    }

    /// Subtracts `v` and returns whether the result is zero.
    ///
    /// C: `local_sub_and_test()`. Ordering: none.
    #[doc(alias("local_sub_and_test", "local64_sub_and_test"))]
    #[inline(always)]
    pub fn sub_and_test(&self, v: T) -> bool {
        T::Word::modify_is_zero::<OneCpu>(self.word().for_local_update(), Op::Sub(v.into_word()))
    }

    /// Adds `v` unless the value is `unless`, and returns whether it did.
    ///
    /// C: `local_add_unless()`. Ordering: none.
    #[doc(alias("local_add_unless", "local64_add_unless"))]
    #[inline(always)]
    pub fn add_unless(&self, v: T, unless: T) -> bool {
        T::Word::add_unless::<OneCpu>(
            self.word().for_update::<OneCpu>(),
            v.into_word(),
            unless.into_word(),
        )
    }

    /// Adds one unless the value is zero, and returns whether it did.
    ///
    /// C: `local_inc_not_zero()`. Ordering: none.
    #[doc(alias("local_inc_not_zero", "local64_inc_not_zero"))]
    #[inline(always)]
    pub fn inc_not_zero(&self) -> bool {
        T::Word::inc_not_zero::<OneCpu>(self.word().for_update::<OneCpu>())
    }
}

impl<T: SignedArithmetic> LocalCell<T> {
    /// Adds `v` and returns whether the result is negative.
    ///
    /// C: `local_add_negative()`. Ordering: none.
    #[doc(alias("local_add_negative", "local64_add_negative"))]
    #[inline(always)]
    pub fn add_negative(&self, v: T) -> bool {
        T::Word::modify_is_negative::<OneCpu>(
            self.word().for_local_update(),
            Op::Add(v.into_word()),
        )
    }
}

impl<T: Value + Default> Default for LocalCell<T> {
    #[inline]
    fn default() -> Self {
        Self::new(T::default())
    }
}

impl<T: Value + fmt::Debug> fmt::Debug for LocalCell<T> {
    #[inline]
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.read().fmt(f)
    }
}
