#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Per-CPU operations under interrupts, NMIs and migration, which may come after any instruction.

. "$(dirname "$0")/lib.sh"
# A kernel with checkers is too slow for that, and is here for what they report.
has_checkers || single_step on
run_suite katomic_test suite=interrupts "brief=$(is_brief && echo 1 || echo 0)"
single_step off
finish
