// SPDX-License-Identifier: GPL-2.0

//! A counter group whose `per_cpu` file is longer than a page, for `many_cpus.sh`.

use katomic::{counters, debugfs::Dir, define_per_cpu, local::Local, smp};
use kernel::{prelude::*, seq_print, sync::Arc};

define_per_cpu!(static SEVEN: Local = Local::new(7));

macro_rules! wide {
    ($($name:ident)*) => {
        katomic::counter_group! { struct Wide { $($name),* } }

        fn bump(wide: &Wide) {
            for (counter, amount) in [$(wide.$name()),*].iter().zip(10_000_000..) {
                counter.add(amount);
            }
        }
    };
}

wide! {
    c0 c1 c2 c3 c4 c5 c6 c7 c8 c9 c10 c11 c12 c13 c14 c15 c16 c17 c18 c19 c20 c21 c22 c23 c24 c25
    c26 c27 c28 c29 c30 c31 c32 c33 c34 c35 c36 c37 c38 c39 c40 c41 c42 c43 c44 c45 c46 c47 c48 c49
    c50 c51 c52 c53 c54 c55 c56 c57 c58 c59 c60 c61 c62 c63
}

pub(crate) fn export() -> Result<Dir> {
    let wide = Arc::new(Wide::new()?, GFP_KERNEL)?;
    let mut dir = Dir::new(c"katomic_wide")?;
    counters::export(&wide, &mut dir)?;
    dir.read_only(c"sevens", |out| seq_print!(out, "{}\n", SEVEN.sum()))?;
    dir.write_only(c"bump", 1..=1, move |_| smp::on_each_cpu(|_| bump(&wide)))?;
    Ok(dir)
}
