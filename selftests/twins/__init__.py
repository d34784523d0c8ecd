# SPDX-License-Identifier: GPL-2.0
"""The operation table, and the C, Rust and documentation that are made from it."""
