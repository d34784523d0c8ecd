// SPDX-License-Identifier: GPL-2.0

//! A template for a module that uses katomic. It counts one greeting from each CPU.

use katomic::prelude::*;
use kernel::{prelude::*, sync::Arc};

module! {
    type: Hello,
    name: "hello_katomic",
    description: "A template for modules that use katomic",
    license: "GPL",
}

counter_group! {
    struct Stats { greetings }
}

struct Hello {
    _dir: Dir,
}

impl kernel::Module for Hello {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let stats = Arc::new(Stats::new()?, GFP_KERNEL)?;
        smp::on_each_cpu(|_cpu| stats.greetings().inc())?;
        pr_info!("hello from {} CPUs\n", stats.greetings().sum());

        let mut dir = Dir::new(c"hello_katomic")?;
        counters::export(&stats, &mut dir)?;
        Ok(Self { _dir: dir })
    }
}
