# SPDX-License-Identifier: GPL-2.0
# Fault: a thread drops its reference with a separate load and store, which is not atomic.
s/self.pool\[index\].refs.dec_and_lock(&self.lists)/{ let refs = \&self.pool[index].refs; let left = refs.load(Relaxed) - 1; refs.store(left, Relaxed); (left == 0).then(|| self.lists.lock()) }/
