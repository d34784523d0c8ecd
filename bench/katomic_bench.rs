// SPDX-License-Identifier: GPL-2.0

//! Runs the benchmark inside the kernel: write a number of rounds to `run`, then read `results`.

use katomic::debugfs::Dir;
use kernel::{
    error::to_result,
    new_mutex,
    prelude::*,
    seq_file::SeqFile,
    seq_print,
    str::BStr,
    sync::{Arc, Mutex},
};

mod handlers;
mod loops;
mod workloads;

module! {
    type: Bench,
    name: "katomic_bench",
    description: "Times katomic beside C and the kernel crate",
    license: "GPL",
}

extern "C" {
    fn bench_in_kernel(rounds: u32) -> c_int;
    fn bench_text() -> *const c_char;
}

fn show(turn: &Mutex<()>, out: &SeqFile) {
    let _turn = turn.lock();
    // SAFETY: `bench_text` returns a static, NUL-terminated buffer. Only `bench_in_kernel` writes
    // to it, and only under `turn`, which is held here.
    let text = unsafe { CStr::from_char_ptr(bench_text()) };
    for line in text
        .to_bytes()
        .split(|&byte| byte == b'\n')
        .filter(|line| !line.is_empty())
    {
        seq_print!(out, "{}\n", BStr::from_bytes(line));
    }
}

struct Bench {
    _dir: Dir,
}

impl kernel::Module for Bench {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let turn = Arc::pin_init(new_mutex!(()), GFP_KERNEL)?;
        let mut dir = Dir::new(c"katomic_bench")?;
        let reader = turn.clone();
        dir.read_only(c"results", move |out| show(&reader, out))?;
        dir.write_only(c"run", 1..=201, move |rounds| {
            let _turn = turn.lock();
            // SAFETY: `turn` is held, so no other run uses the benchmark's static state, and `show`
            // is not reading the text.
            to_result(unsafe { bench_in_kernel(rounds) })
        })?;
        Ok(Self { _dir: dir })
    }
}
