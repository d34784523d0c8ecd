# SPDX-License-Identifier: GPL-2.0
"""Boots the kernel that scripts/setup/target.sh chose, and runs commands and tests in it."""
