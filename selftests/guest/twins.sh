#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Each operation in the operation table gives the same results as its twin in the kernel's C.

. "$(dirname "$0")/lib.sh"
run_suite katomic_twins
finish
