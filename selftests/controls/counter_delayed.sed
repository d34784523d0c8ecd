# SPDX-License-Identifier: GPL-2.0
# No fault: the test can call `limited_add` between another call's check and its update.
s/&& allowed() &&/& super::meanwhile(\&|limit, amount| self.limited_add(limit, amount), \&|amount| (self.add(amount), self.sum()).1) \&\&/
