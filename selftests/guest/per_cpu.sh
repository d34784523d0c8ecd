#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Cells, local locks, guards, batched counters, counter sets, hotplug closures and work.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=per_cpu
finish
