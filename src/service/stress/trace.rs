// SPDX-License-Identifier: GPL-2.0

//! Writes to a trace buffer from NMI context, for stress tests. Safe code has no other way to run
//! in an NMI.

use super::Interrupts;
use crate::{
    cpu::guard::OnCpu,
    service::trace::{TraceBuffer, MAX_RECORD},
};
use kernel::{prelude::*, sync::Arc};

impl TraceBuffer {
    /// Writes `record` from an NMI on every CPU, until the result is dropped.
    ///
    /// The period and the errors are those of [`Interrupts::nmi`]. It also fails with `EINVAL` if
    /// the record is longer than [`MAX_RECORD`] bytes.
    #[doc(hidden)]
    #[inline]
    pub fn write_from_nmi(
        this: &Arc<Self>,
        period_us: u32,
        record: &'static [u8],
    ) -> Result<Interrupts> {
        if record.len() > MAX_RECORD {
            return Err(EINVAL);
        }
        let this = this.clone();
        // The error is ignored, because a full ring counts the dropped record itself.
        let write = move |here: &OnCpu| this.write(here, record).unwrap_or(());
        // SAFETY: `TraceBuffer::write` uses only NMI-safe operations of `Local`, `PerCpu` and
        // `Atomic`. It takes no lock, and no ring is changed with a `__this_cpu` operation.
        unsafe { Interrupts::nmi(period_us, write) }
    }
}
