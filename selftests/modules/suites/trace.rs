// SPDX-License-Identifier: GPL-2.0

//! Races a reader against the nested writers of a trace buffer. The controls run the same tests on
//! copies of the buffer that have a deliberate fault.

use super::interrupts::{from_every_interrupt, SLOWDOWN};
use crate::{
    report::{control, faultless},
    support::*,
};
use katomic::{
    atomic::{Atomic, Relaxed},
    guard::{self, OnCpu},
};
use kernel::{prelude::*, sync::Arc};

#[allow(dead_code, unreachable_pub)]
mod early {
    include!("../trace_early.rs");
}

#[allow(dead_code, unreachable_pub)]
mod unnested {
    include!("../trace_unnested.rs");
}

#[allow(dead_code, unreachable_pub)]
mod unchecked {
    include!("../trace_unchecked.rs");
}

const WORD: usize = size_of::<usize>();

#[derive(Default)]
struct Books {
    serial: Atomic<usize>,
    bytes: Atomic<usize>,
    refused: Atomic<usize>,
    interrupts: Atomic<usize>,
}

/// A record's length and all its bytes follow from its first byte.
fn length(first: u8) -> usize {
    24 + usize::from(first) % 61
}

fn is_whole(record: &[u8]) -> bool {
    matches!(record, &[first, ..] if record.len() == length(first) && record.iter().all(|&b| b == first))
}

macro_rules! race {
    ($buffer:ty) => {
        |enough: usize| -> Result<usize> {
            let buffer = <$buffer>::new(2048)?;
            let books = Arc::new(Books::default(), GFP_KERNEL)?;
            let (to, by) = (buffer.clone(), books.clone());
            let write = move |here: &OnCpu| {
                let first = by.serial.fetch_inc(Relaxed) as u8;
                match to.write(here, &[first; 96][..length(first)]) {
                    Ok(()) => by
                        .bytes
                        .add(WORD + length(first).next_multiple_of(WORD), Relaxed),
                    Err(_) => by.refused.inc(Relaxed),
                }
                by.interrupts.add(usize::from(test_context() != 0), Relaxed);
            };
            // SAFETY: `write` is NMI-safe. It calls only `TraceBuffer::write`, which any context
            // may call, atomic operations, and `test_context`, which reads the preemption count.
            let sources = unsafe { from_every_interrupt(write.clone()) }?;

            let (read, timeouts) = (Atomic::new(0usize), Atomic::new(0usize));
            let mut faults = parallel(2, |thread| {
                let mut torn = 0;
                let result = until(|| {
                    for _ in 0..20 {
                        if thread == 0 {
                            write(&guard::disable_preemption());
                            // Stay slower than the reader, so that it often catches up.
                            (0..400).for_each(|_| katomic::barrier::barrier());
                            continue;
                        }
                        buffer.for_each(|_, record| {
                            torn += usize::from(!is_whole(record));
                            read.inc(Relaxed);
                        });
                        buffer.clear();
                    }
                    books.interrupts.load(Relaxed) >= enough && read.load(Relaxed) >= enough / 3
                });
                timeouts.add(usize::from(result.is_err()), Relaxed);
                torn
            })?;
            drop(sources);
            if timeouts.load(Relaxed) != 0 {
                return Err(ETIMEDOUT);
            }
            ensure!(
                faults,
                buffer.bytes_written() == books.bytes.load(Relaxed),
                buffer.dropped() == books.refused.load(Relaxed),
            );
            Ok(faults)
        }
    };
}

/// Clears and refills the ring while a reader is at its first record. Returns how many torn records
/// the reader then saw.
macro_rules! overtake {
    ($buffer:ty) => {
        || -> Result<usize> {
            let buffer = <$buffer>::new(512)?;
            let here = guard::disable_preemption();
            let fill =
                |first: u8| while buffer.write(&here, &[first; 96][..length(first)]).is_ok() {};
            fill(1);
            let (mut seen, mut torn) = (0, 0);
            buffer.for_each(|_, record| {
                torn += usize::from(!is_whole(record));
                seen += 1;
                if seen == 1 {
                    buffer.clear();
                    fill(40);
                }
            });
            Ok(torn)
        }
    };
}

pub(crate) fn run() {
    let real = overtake!(katomic::trace::TraceBuffer);
    faultless("a reader skips what is cleared under it", real());
    control(
        "one that does not sees torn records",
        overtake!(unchecked::TraceBuffer),
    );

    let (real, early) = (
        race!(katomic::trace::TraceBuffer),
        race!(early::TraceBuffer),
    );
    let unnested = race!(unnested::TraceBuffer);
    let enough = calibrate(6000 / SLOWDOWN, unnested);
    faultless(
        "no trace record is torn, and each is published or counted",
        real(enough),
    );
    control("publishing before filling tears records", || early(enough));
    control("a nested writer that publishes tears records", || {
        unnested(enough)
    });
}
