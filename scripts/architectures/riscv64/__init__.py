# SPDX-License-Identifier: GPL-2.0
"""What the checkers know of riscv64."""
