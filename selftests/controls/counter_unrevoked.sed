# SPDX-License-Identifier: GPL-2.0
# As counter_delayed.sed, and as in C, a sum does not stop the additions that are under way.
s/&& allowed() &&/& super::meanwhile(\&|limit, amount| self.limited_add(limit, amount)) \&\&/
/self.revoke_all(&locked);/d
