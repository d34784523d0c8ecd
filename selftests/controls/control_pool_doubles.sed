# SPDX-License-Identifier: GPL-2.0
# A dead CPU's objects go to the depot, and stay in its cache too.
s/cache.move_to(&mut self.depot.lock(), CACHED);/let len = cache.len; & cache.len = len;/
