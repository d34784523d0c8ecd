# SPDX-License-Identifier: GPL-2.0
# Fault: an offline CPU's cache is emptied, but its objects never reach the depot.
s/cache.move_to(&mut self.depot.lock(), CACHED);/cache.len = 0;/
