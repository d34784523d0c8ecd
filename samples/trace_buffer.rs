// SPDX-License-Identifier: GPL-2.0

//! Writes records to per-CPU buffers from task, softirq, hardirq and NMI context, and shows them in
//! debugfs.
//!
//! A record consists of the name of its context and two to five copies of a serial number, so a
//! reader can tell if it is torn. Safe code cannot run a closure in an NMI, so an NMI writes a
//! fixed text instead.

#![forbid(unsafe_code)]

use katomic::{guard::OnCpu, prelude::*, stress::Interrupts, trace::TraceBuffer};
use kernel::{prelude::*, seq_print, str::BStr, sync::Arc};

module! {
    type: TraceBufferSample,
    name: "trace_buffer",
    description: "Lock-free per-CPU trace buffers, written from every context",
    license: "GPL",
}

module_parameter!(size_kb: u32 = 16, 1..=1024, "KiB for each CPU, rounded up to a power of two");
module_parameter!(period_us: u32 = 1000, 100..=1_000_000, "Microseconds between writes");
module_parameter!(burst: u32 = 1, 1..=100_000, "Records that a task writes in a row");

define_per_cpu!(static SERIAL: Local = Local::new(0));

fn write_record(buffer: &TraceBuffer, here: &OnCpu, context: &[u8]) {
    let serial = SERIAL.get_with(here).inc_return() as usize;
    let hex = |digit: usize| b"0123456789abcdef"[(serial >> (4 * digit)) & 15];
    let field = [b' ', hex(5), hex(4), hex(3), hex(2), hex(1), hex(0)];
    let text = Iterator::chain(context.iter(), field.iter().cycle());

    let mut record = [0; 64];
    let record = &mut record[..context.len() + field.len() * (2 + serial % 4)];
    record
        .iter_mut()
        .zip(text)
        .for_each(|(to, from)| *to = *from);
    // If the buffer is full, it drops the record and counts that in `dropped`.
    let _ = buffer.write(here, record);
}

/// The writers, which run until this is dropped.
struct Writers {
    _task: Threads,
    _softirq: Interrupts,
    _hardirq: Interrupts,
    _nmi: Option<Interrupts>,
}

impl Writers {
    fn start(buffer: &Arc<TraceBuffer>) -> Result<Self> {
        let period = period_us.value();
        let writer = |context: &'static [u8]| {
            let buffer = buffer.clone();
            move |here: &OnCpu| write_record(&buffer, here, context)
        };
        let write = writer(b"task");
        let task = move || (0..burst.value()).for_each(|_| write(&guard::disable_preemption()));
        Ok(Self {
            _softirq: Interrupts::softirq(period, writer(b"softirq"))?,
            _hardirq: Interrupts::hardirq(period, writer(b"hardirq"))?,
            // Only x86-64 can send these NMIs. Elsewhere the sample runs without them.
            _nmi: match TraceBuffer::write_from_nmi(buffer, period, b"nmi interrupted anything") {
                Err(error) if error == ENODEV => None,
                source => Some(source?),
            },
            _task: Threads::periodic(c"trace_buffer", period, task)?,
        })
    }
}

fn export(buffer: &Arc<TraceBuffer>) -> Result<Dir> {
    let mut dir = Dir::new(c"trace_buffer")?;

    let this = buffer.clone();
    dir.read_only(c"records", move |out| {
        this.for_each(|cpu, record| {
            seq_print!(out, "cpu{} {}\n", cpu.as_u32(), BStr::from_bytes(record));
        });
    })?;

    let this = buffer.clone();
    dir.read_only(c"bytes_written", move |out| {
        seq_print!(out, "{}\n", this.bytes_written())
    })?;

    let this = buffer.clone();
    dir.read_only(c"dropped", move |out| {
        seq_print!(out, "{}\n", this.dropped())
    })?;

    let this = buffer.clone();
    dir.write_only(c"clear", 1..=1, move |_| {
        this.clear();
        Ok(())
    })?;
    Ok(dir)
}

struct TraceBufferSample {
    _dir: Dir,
    _writers: Writers,
}

impl kernel::Module for TraceBufferSample {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let buffer = TraceBuffer::new(size_kb.value().next_power_of_two() as usize * 1024)?;
        Ok(Self {
            _dir: export(&buffer)?,
            _writers: Writers::start(&buffer)?,
        })
    }
}
