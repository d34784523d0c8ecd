# SPDX-License-Identifier: GPL-2.0
# As counter_delayed.sed, and a word that is reopened looks as it did before.
s/&& allowed() &&/& super::meanwhile(\&|limit, amount| self.limited_add(limit, amount), \&|amount| (self.add(amount), self.sum()).1) \&\&/
s/.wrapping_add(1 << 32)//
