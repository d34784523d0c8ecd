# SPDX-License-Identifier: GPL-2.0
# Fault: a nested writer publishes the unfinished record of the writer that it interrupted.
s/^    fn leave(&self) {/& self.committed.set(self.reserved.read());/
