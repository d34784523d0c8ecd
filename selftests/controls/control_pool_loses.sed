# SPDX-License-Identifier: GPL-2.0
# A dead CPU's cache is emptied, but not into the depot.
s/cache.move_to(&mut self.depot.lock(), CACHED);/cache.len = 0;/
