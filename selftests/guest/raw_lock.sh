#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The raw spinlock works in every context that may take it.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=raw_lock
finish
