// SPDX-License-Identifier: GPL-2.0

//! A template for a module that uses katomic. It counts one greeting from each CPU.

use katomic::prelude::*;
use kernel::{prelude::*, seq_print};

module! {
    type: Hello,
    name: "hello_katomic",
    description: "A template for modules that use katomic",
    license: "GPL",
}

// static DEFINE_PER_CPU(local_t, greetings);
define_per_cpu!(static GREETINGS: Local);

/// The kernel drops this when the module is unloaded, and dropping the `Dir` removes its files.
struct Hello {
    _dir: Dir,
}

impl kernel::Module for Hello {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        smp::on_each_cpu(|_here| GREETINGS.this_cpu_inc())?;
        pr_info!("hello from {} CPUs\n", GREETINGS.sum());

        let mut dir = Dir::new(c"hello_katomic")?;
        dir.read_only(c"greetings", |out| seq_print!(out, "{}\n", GREETINGS.sum()))?;
        dir.read_only(c"per_cpu", |out| {
            seq_print!(out, "cpu greetings state\n");
            for (cpu, count) in GREETINGS.iter() {
                let online = smp::is_online(cpu);
                let state = if online { "online" } else { "offline" };
                seq_print!(out, "cpu{} {} {}\n", cpu.as_u32(), count, state);
            }
        })?;
        dir.write_only(c"reset", 1..=1, |_| GREETINGS.reset())?;
        Ok(Self { _dir: dir })
    }
}
