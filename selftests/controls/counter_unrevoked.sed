# SPDX-License-Identifier: GPL-2.0
# This adds the call of counter_delayed.sed, and a fault: a sum reads the other CPUs' shares without
# revoking them. So, as in C, a `limited_add` that has passed its check still succeeds.
s/&& allowed() &&/& super::meanwhile(\&|limit, amount| self.limited_add(limit, amount), \&|amount| (self.add(amount), self.sum()).1) \&\&/
s/|(_, word)| revoke(word)/|(_, word)| worth(share_in(word.load(Relaxed)))/
