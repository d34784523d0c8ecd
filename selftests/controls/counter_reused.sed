# SPDX-License-Identifier: GPL-2.0
# This adds the call of counter_delayed.sed, and a fault: a revocable word does not count how often
# it was opened, so a delayed `cmpxchg` succeeds after the word has been closed and opened again.
s/&& allowed() &&/& super::meanwhile(\&|limit, amount| self.limited_add(limit, amount), \&|amount| (self.add(amount), self.sum()).1) \&\&/
s/.wrapping_add(1 << 32)//
