#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Dropping or pausing a service never deadlocks, even from inside the service's own closure.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=teardown
finish
