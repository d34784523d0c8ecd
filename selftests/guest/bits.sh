#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Searches equal C's; claims, waits and reference counts win their races.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=bits
finish
