# SPDX-License-Identifier: GPL-2.0
# This adds no fault. It calls `meanwhile` in suites/limits.rs between the check and the update of
# `limited_add`, so that the test can make a competing addition at that point.
s/&& allowed() &&/& super::meanwhile(\&|limit, amount| self.limited_add(limit, amount), \&|amount| (self.add(amount), self.sum()).1) \&\&/
