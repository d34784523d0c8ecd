# SPDX-License-Identifier: GPL-2.0
# Fault: an offline CPU's objects are copied to the depot, but also stay in its cache.
s/cache.move_to(&mut self.depot.lock(), CACHED);/let len = cache.len; & cache.len = len;/
