#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Threads in C and in Rust update the same variables, and no update is lost.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=contention
finish
