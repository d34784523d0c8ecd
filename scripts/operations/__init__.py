# SPDX-License-Identifier: GPL-2.0
"""The table of operations, from which the twin tests, the checkers and docs/operations.md work."""
