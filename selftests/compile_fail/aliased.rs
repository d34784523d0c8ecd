// SPDX-License-Identifier: GPL-2.0

//! The exported macros take nothing from the caller's `::core`, which is empty here.

#![allow(unused)]
#![forbid(unsafe_code)]

extern crate core as real;
extern crate self as core;

// What the compiler's own prelude needs.
pub use real::prelude;

use katomic::local::Local;

katomic::per_cpu_struct! { struct Pair { a: Local, b: Local } }
katomic::define_per_cpu!(static PAIR: Pair = Pair { a: Local::new(0), b: Local::new(0) });
katomic::counter_group! { struct Group { a } }
katomic::module_parameter!(depth: u32 = 1, 1..=2, "Depth");
