# SPDX-License-Identifier: GPL-2.0
# As counter_delayed.sed, and as in C, a sum does not stop the additions that are under way.
s/&& allowed() &&/& super::meanwhile(\&|limit, amount| self.limited_add(limit, amount), \&|amount| (self.add(amount), self.sum()).1) \&\&/
s/|(_, word)| revoke(word)/|(_, word)| worth(share_in(word.load(Relaxed)))/
