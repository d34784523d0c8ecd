// SPDX-License-Identifier: GPL-2.0

//! Module parameters with a range.
//!
//! The parameters of `module!` accept any value of their type, reject blanks around it, and cannot
//! say what they would have accepted. [`module_parameter!`](crate::module_parameter) declares a
//! parameter with a range. A bad value makes `insmod` fail, with a log line that gives the
//! parameter's name and what it accepts.
//!
//! Each parameter can be read in `/sys/module/<module>/parameters/`. Root can change it there if it
//! is declared `writable`.
//!
//! A driver `foo` that is built into the kernel takes `foo.name=value` on the kernel's command line.
//! A bad value is logged there too, but the boot goes on and the parameter keeps its value.

use super::parse;
use crate::{
    compat,
    sync::atomic::{Atomic, Relaxed},
};
use core::{ffi::CStr, marker::PhantomData, ops::RangeInclusive, ptr};
use kernel::{bindings, page::PAGE_SIZE, prelude::*, print, str::BStr};

/// C's `MODULE_NAME_LEN`. The kernel copies a built-in driver's name from that of a parameter to a
/// buffer of this size, without a check.
#[doc(hidden)]
pub const MODULE_NAME_LEN: usize = 64 - size_of::<c_ulong>();

/// A module parameter of type `u32` or `bool`. It is set before the module's `init` runs.
pub struct Parameter<T> {
    module: &'static CStr,
    name: &'static CStr,
    range: RangeInclusive<u32>,
    value: Atomic<u32>,
    mode: u16,
    _type: PhantomData<T>,
}

/// A parameter's entry in the module's `__param` section. Only this crate can make one.
#[doc(hidden)]
#[repr(transparent)]
pub struct Entry(bindings::kernel_param);

// SAFETY: `Entry` has no methods and its field is private, so Rust code can do nothing with a
// `&Entry`. The kernel only reads it.
unsafe impl Sync for Entry {}

impl<T> Parameter<T> {
    #[doc(hidden)]
    pub const fn new(
        module: &'static CStr,
        name: &'static CStr,
        range: RangeInclusive<u32>,
        default: u32,
        mode: u16,
    ) -> Self {
        Self {
            module,
            name,
            range,
            value: Atomic::new(default),
            mode,
            _type: PhantomData,
        }
    }

    const fn describe(
        &'static self,
        built_in: bool,
        full_name: &'static CStr,
        ops: &'static bindings::kernel_param_ops,
    ) -> Entry {
        Entry(bindings::kernel_param {
            name: compat::c_chars(full_name),
            mod_: if built_in {
                ptr::null_mut()
            } else {
                &raw mut bindings::__this_module
            },
            ops,
            perm: self.mode,
            level: -1,
            flags: 0,
            __bindgen_anon_1: bindings::kernel_param__bindgen_ty_1 {
                arg: ptr::from_ref(self).cast_mut().cast(),
            },
        })
    }

    /// Implements `kernel_param_ops::get`. It converts the value with `shown`, and prints that into
    /// `page` with `format`.
    ///
    /// # Safety
    ///
    /// `entry` must come from `describe` on this type, `page` must be a writable page, and `format`
    /// must take one integer.
    unsafe fn print(
        page: *mut c_char,
        entry: *const bindings::kernel_param,
        format: &CStr,
        shown: fn(u32) -> c_uint,
    ) -> c_int {
        // SAFETY: The caller guarantees that `entry` came from `describe`, that `page` has room for
        // `PAGE_SIZE` bytes, and that `format` takes one integer. `arguments` accepts a null text.
        unsafe {
            let value = Self::arguments(ptr::null(), entry).0.value.load(Relaxed);
            bindings::scnprintf(page, PAGE_SIZE, compat::c_chars(format), shown(value))
        }
    }

    /// Returns the parameter and the text of a call to `kernel_param_ops::set`.
    ///
    /// # Safety
    ///
    /// `entry` must come from `describe` on this type, and `text` must be null or a C string that
    /// is valid for `'a`.
    unsafe fn arguments<'a>(
        text: *const c_char,
        entry: *const bindings::kernel_param,
    ) -> (&'a Self, Option<&'a [u8]>) {
        // SAFETY: The caller guarantees that a `text` which is not null is a C string, and that
        // `entry` came from `describe`, which stored a `&'static Self` in `arg`.
        unsafe {
            let text = (!text.is_null()).then(|| compat::c_string(text).to_bytes());
            (&*(*entry).__bindgen_anon_1.arg.cast(), text)
        }
    }

    /// Stores a parsed value, or logs what is `accepted` if parsing failed. Returns 0 or an error
    /// number, for `kernel_param_ops::set`.
    fn assign(&self, value: Result<u32>, accepted: core::fmt::Arguments<'_>) -> c_int {
        match value {
            Ok(value) => {
                self.value.store(value, Relaxed);
                0
            }
            Err(error) => {
                let name = BStr::from_bytes(self.name.to_bytes());
                // SAFETY: The format is one of `print::format_strings`, and the module's name ends
                // in a NUL, as `call_printk` requires.
                unsafe {
                    print::call_printk(
                        &print::format_strings::ERR,
                        self.module.to_bytes_with_nul(),
                        fmt!("{} must be {}\n", name, accepted),
                    )
                };
                error.to_errno()
            }
        }
    }
}

impl Parameter<u32> {
    /// Returns the value.
    #[inline]
    pub fn value(&self) -> u32 {
        self.value.load(Relaxed)
    }

    /// # Safety
    ///
    /// `entry` must come from `describe` on this type, and `text` must be null or a C string.
    unsafe extern "C" fn set(text: *const c_char, entry: *const bindings::kernel_param) -> c_int {
        // SAFETY: The kernel passes the entry that `describe` made for this type, and a text that
        // is null or a C string which outlives this call.
        let (this, text) = unsafe { Self::arguments(text, entry) };
        let value = parse::number(text.unwrap_or_default(), &this.range);
        let (min, max) = (this.range.start(), this.range.end());
        this.assign(value, format_args!("a number from {min} to {max}"))
    }

    /// # Safety
    ///
    /// Only sysfs may call this, for an entry of this type.
    unsafe extern "C" fn get(page: *mut c_char, entry: *const bindings::kernel_param) -> c_int {
        // SAFETY: sysfs passes a writable page and the entry that `describe` made for this type.
        // The format takes one integer.
        unsafe { Self::print(page, entry, c"%u\n", |value| value) }
    }

    #[doc(hidden)]
    pub const fn entry(&'static self, built_in: bool, full_name: &'static CStr) -> Entry {
        self.describe(built_in, full_name, &const { ops(Self::set, Self::get) })
    }
}

impl Parameter<bool> {
    /// Returns the value.
    #[inline]
    pub fn value(&self) -> bool {
        self.value.load(Relaxed) != 0
    }

    /// # Safety
    ///
    /// `entry` must come from `describe` on this type, and `text` must be null or a C string.
    unsafe extern "C" fn set(text: *const c_char, entry: *const bindings::kernel_param) -> c_int {
        // SAFETY: The kernel passes the entry that `describe` made for this type, and a text that
        // is null or a C string which outlives this call.
        let (this, text) = unsafe { Self::arguments(text, entry) };
        // As in C, a name without a value sets a `bool` parameter to true.
        let value = parse::switch(text.unwrap_or(b"1"));
        this.assign(value, format_args!("Y, N, 1 or 0"))
    }

    /// # Safety
    ///
    /// Only sysfs may call this, for an entry of this type.
    unsafe extern "C" fn get(page: *mut c_char, entry: *const bindings::kernel_param) -> c_int {
        // SAFETY: sysfs passes a writable page and the entry that `describe` made for this type.
        // The format takes one integer.
        unsafe {
            Self::print(page, entry, c"%c\n", |on| {
                if on != 0 { 'Y' } else { 'N' }.into()
            })
        }
    }

    #[doc(hidden)]
    pub const fn entry(&'static self, built_in: bool, full_name: &'static CStr) -> Entry {
        self.describe(built_in, full_name, &const { ops(Self::set, Self::get) })
    }
}

#[doc(hidden)]
pub const fn is_within(value: u32, range: RangeInclusive<u32>) -> bool {
    *range.start() <= value && value <= *range.end()
}

const fn ops(
    set: unsafe extern "C" fn(*const c_char, *const bindings::kernel_param) -> c_int,
    get: unsafe extern "C" fn(*mut c_char, *const bindings::kernel_param) -> c_int,
) -> bindings::kernel_param_ops {
    bindings::kernel_param_ops {
        // With this flag the kernel calls `set` even without a value. A `bool` needs that, and a
        // `u32` then logs its range.
        flags: bindings::KERNEL_PARAM_OPS_FL_NOARG,
        set: Some(set),
        get: Some(get),
        free: None,
    }
}

/// Declares a [module parameter](crate::param). C: `module_param()` and `MODULE_PARM_DESC()`.
///
/// A number is read as in a [debugfs file](crate::debugfs). A `bool` is 0 or 1, the name alone
/// for `true`, or whatever `kstrtobool` reads: `y`, `on`, `true`, `enable` and their opposites.
///
/// A parameter is read-only once the module is loaded. With `writable` as the last argument, root
/// can also write it in sysfs, where the same range applies. `value` can then differ from one call
/// to the next.
///
/// Two parameters with the same name in one driver fail the build, even if one of them comes from
/// `module!` or from C.
///
/// # Examples
///
/// ```
/// katomic::module_parameter!(depth: u32 = 8, 1..=64, "Entries in each queue");
/// katomic::module_parameter!(noisy: bool = false, "Log every entry", writable);
///
/// assert_eq!((depth.value(), noisy.value()), (8, false));
/// ```
#[doc(alias = "module_param")]
#[macro_export]
macro_rules! module_parameter {
    ($name:ident: u32 = $default:expr, $range:expr, $description:literal $(, $access:ident)? $(,)?) => {
        $crate::module_parameter!(@ $name, u32, b"uint", $default, $range, $description $(, $access)?);
    };
    ($name:ident: bool = $default:literal, $description:literal $(, $access:ident)? $(,)?) => {
        $crate::module_parameter!(
            @ $name, bool, b"bool", $default as u32, 0..=1, $description $(, $access)?
        );
    };
    (@mode) => { 0o444 };
    (@mode writable) => { 0o644 };
    (@mode $other:ident) => {
        $crate::__private::compile_error!("only `writable` can follow a parameter's description")
    };
    (
        @ $name:ident, $ty:ident, $c_type:literal, $default:expr, $range:expr, $text:literal
        $(, $access:ident)?
    ) => {
        #[doc = $text]
        #[allow(non_upper_case_globals)]
        static $name: $crate::param::Parameter<$crate::__private::$ty> =
            $crate::param::Parameter::new(
                $crate::__module_name!(),
                $crate::__plain_name!($name),
                $range,
                $default,
                $crate::module_parameter!(@mode $($access)?),
            );

        const _: () = {
            $crate::__private::assert!(
                $crate::param::is_within($default, $range),
                "the default is out of range"
            );

            // In built-in code, the name and each line of information start with the driver's name.
            const __BUILT_IN: $crate::__private::bool = !$crate::__private::cfg!(MODULE);
            const __OF: &[$crate::__private::u8] =
                if __BUILT_IN { $crate::__module_name!().to_bytes() } else { b"" };
            $crate::__private::assert!(
                __OF.len() < $crate::param::MODULE_NAME_LEN,
                "the name of a built-in driver with parameters is too long for the kernel"
            );
            const __DOT: &[$crate::__private::u8] = if __BUILT_IN { b"." } else { b"" };
            const __NAME: &[$crate::__private::u8] = $crate::__plain_name!($name).to_bytes();
            const __FULL: &[&[$crate::__private::u8]] = &[__OF, __DOT, __NAME, b"\0"];
            const __FULL_NAME: &$crate::__private::CStr = $crate::__private::until_nul(
                &$crate::__private::join::<{ $crate::__private::joined_len(__FULL) }>(__FULL),
            );

            #[link_section = "__param"]
            #[used(compiler)]
            static __ENTRY: $crate::param::Entry = $name.entry(__BUILT_IN, __FULL_NAME);

            const __INFO: &[&[$crate::__private::u8]] = &[
                __OF, __DOT, b"parmtype=", __NAME, b":", $c_type, b"\0",
                __OF, __DOT, b"parm=", __NAME, b":", $crate::__private::concat!($text).as_bytes(), b"\0",
            ];

            #[link_section = ".modinfo"]
            #[used(compiler)]
            static __MODINFO: [$crate::__private::u8; $crate::__private::joined_len(__INFO)] =
                $crate::__private::join(__INFO);
        };
    };
}
