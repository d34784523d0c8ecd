# SPDX-License-Identifier: GPL-2.0
# Fault: `add` first adds to its CPU's share, and only then moves a share that is too large to the
# common count. If the task migrates in between, the old CPU keeps the large share.
s/if !(self.fits(old, amount) && private.this_cpu_cmpxchg(old, new).is_ok()) {/let (share, amount) = (private.this_cpu_add_return(new - old), 0); super::linger(); if !self.fits(share, 0) {/
