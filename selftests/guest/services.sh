#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Tests the hotplug lock, per-CPU work items and debugfs directories, in the combinations in which a
# driver uses them.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=services
unload

if has_debugfs; then
	is_waiting() { kernel_log | grep 'a reader is waiting'; }
	load katomic_test suite=siblings
	cat $DEBUGFS/katomic_siblings/wait &
	check "a read is under way" wait_until is_waiting
	check "a file that drops its directory does not wait for it" sh -c "echo 1 >$DEBUGFS/katomic_siblings/quit"
	check "and the read ends" wait $!
fi
finish
