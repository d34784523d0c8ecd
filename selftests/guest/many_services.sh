#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# A module with over a thousand timers or work items neither exhausts a workqueue nor uses up
# lockdep's lock classes.

. "$(dirname "$0")/lib.sh"
need_debugfs

lockdep() { awk -v name="$1:" '$1 == name { print $2 }' /proc/lockdep_stats; }

[ ! -e /proc/lockdep_stats ] || before=$(lockdep lock-classes)
load katomic_test suite=many_timers
check "1,500 timers run" wait_until at_least $DEBUGFS/katomic_timers/calls 1500
if [ -e /proc/lockdep_stats ]; then
	check "they take two lockdep classes each for 64 closures, and few more" \
		[ $(($(lockdep lock-classes) - before)) -lt $((2 * 64 + 36)) ]
	equal "and lockdep stays on" 1 "$(lockdep debug_locks)"
fi
unload
run_suite katomic_test suite=deep_work
finish
