# SPDX-License-Identifier: GPL-2.0
# An addition first fills a share and then empties it, and may migrate in between.
s/if !(self.fits(old, amount) && private.this_cpu_cmpxchg(old, new).is_ok()) {/let (share, amount) = (private.this_cpu_add_return(new - old), 0); super::linger(); if !self.fits(share, 0) {/
