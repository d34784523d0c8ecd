#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Under lockdown the counters can still be read, and the parameters still set the period.
# only: kernel=test config=SECURITY_LOCKDOWN_LSM
# only: config=MODULE_SIG_ALL
# kopts: lockdown=integrity

. "$(dirname "$0")/lib.sh"
dir=$DEBUGFS/test_local

if has_runner; then
	mount -t securityfs securityfs /sys/kernel/security
	check "the kernel is locked down" locked_down
elif ! locked_down || ! grep -q " $DEBUGFS debugfs" /proc/mounts; then
	skip_all "the kernel is not locked down, or debugfs is not mounted"
fi

# works LEVEL
works() {
	load test_local period_ms=3600000
	equal "$1: sum and ticks read" "$(online_cpus) 1" "$(cat $dir/sum $dir/ticks | xargs)"
	equal "$1: per_cpu reads" "$(cpu_table 1)" "$(cat $dir/per_cpu)"
	refused "$1: period_ms does not" 'not permitted' cat $dir/period_ms
	equal "$1: but the parameter does" 3600000 "$(cat /sys/module/test_local/parameters/period_ms)"
	for file in period_ms trigger reset; do
		refused "$1: $file cannot be written" 'not permitted' sh -c "echo 1 >$dir/$file"
	done
	unload
	load test_local period_ms=1
	check "$1: the timer counts" wait_until at_least $dir/ticks 100
	unload
}

works "$(sed 's/.*\[\(.*\)\].*/\1/' /sys/kernel/security/lockdown)"
if has_runner; then
	echo confidentiality >/sys/kernel/security/lockdown
	works confidentiality
fi
finish
