# SPDX-License-Identifier: GPL-2.0
# Fault: a round does not take the mutex, and increments `ticks` with a separate load and store.
/fn count/,/^    }/ {
	s/let _turn = self.turn.lock();/let ticks = self.ticks.load(Relaxed);/
	s/self.ticks.inc(Relaxed);/self.ticks.store(ticks + 1, Relaxed);/
}
