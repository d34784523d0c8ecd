// SPDX-License-Identifier: GPL-2.0

//! Load on a trace buffer from NMI context, which safe code cannot otherwise enter.

use super::Interrupts;
use crate::{
    cpu::guard::OnCpu,
    service::trace::{TraceBuffer, MAX_RECORD},
};
use kernel::{prelude::*, sync::Arc};

impl TraceBuffer {
    /// Writes `record` from an NMI on every CPU, until the result is dropped.
    ///
    /// The period and the errors are those of [`Interrupts::nmi`], and `EINVAL` for a record above
    /// [`MAX_RECORD`] bytes.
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
        // A full ring counts the drop itself.
        let write = move |here: &OnCpu| this.write(here, record).unwrap_or(());
        // SAFETY: `write` uses only operations of `Local`, `PerCpu` and `Atomic`.
        unsafe { Interrupts::nmi(period_us, write) }
    }
}
