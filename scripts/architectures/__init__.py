# SPDX-License-Identifier: GPL-2.0
"""What the tools know of each architecture, in one folder for each."""
