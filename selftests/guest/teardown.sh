#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# No drop or pause of a service waits for itself.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=teardown
finish
