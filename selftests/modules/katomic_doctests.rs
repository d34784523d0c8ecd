// SPDX-License-Identifier: GPL-2.0

//! Runs the documentation's examples when the module loads. A failed assertion is a kernel BUG.

use kernel::prelude::*;

mod report;

module! {
    type: Doctests,
    name: "katomic_doctests",
    description: "The examples of katomic's documentation",
    license: "GPL",
}

type Example = (&'static str, fn() -> Result);

include!("examples.rs");

struct Doctests;

impl kernel::Module for Doctests {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        for (place, example) in EXAMPLES {
            report::check(place, example().is_ok());
        }
        report::end();
        Ok(Self)
    }
}
