#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Tests per-CPU cells, local locks, guards, batched counters, counter sets, hotplug closures and
# work items.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=per_cpu
finish
