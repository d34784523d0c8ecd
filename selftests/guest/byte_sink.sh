#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# byte_sink counts what is written to each of its devices, and root can change its parameter.

. "$(dirname "$0")/lib.sh"
need_debugfs
dir=$DEBUGFS/byte_sink
parameter=/sys/module/byte_sink/parameters/flush_ms

counts() { (cd "$dir/$1" && cat opens writes bytes flushed_bytes | xargs); }

set_flush() {
	# shellcheck disable=SC2059 # The escapes are the point.
	printf -- "$1" >"$SCRATCH/input"
	dd if="$SCRATCH/input" of=$parameter bs=4096 status=none
}

load byte_sink flush_ms=60000
dd if=/dev/zero of=/dev/byte_sink0 bs=5 count=3 status=none
dd if=/dev/zero of=/dev/byte_sink0 bs=200000 count=1 status=none
equal "a device counts its writes, and a close flushes them" "2 4 200015 200015" "$(counts 0)"
equal "the other has its own counts" "0 0 0 0" "$(counts 1)"
equal "the histogram" "0 0 0 3 0 0 0 0 0 0 0 0 0 0 0 0 0 1" "$(cat $dir/0/sizes)"
equal "the table has a column for each bucket" "sizes[0] sizes[17] state 25" \
	"$(awk 'NR == 1 { print $7, $24, $25 } NR == 2 { print NF }' $dir/0/per_cpu | xargs)"
echo 1 >$dir/0/reset
equal "a static group can be reset" "0 0 0 0" "$(counts 0)"

set_flush ' 0xa\r\n'
equal "root can write the parameter" 10 "$(cat $parameter)"
refused "a number out of range is refused" 'out of range' set_flush 60001
refused "so is text" 'Invalid argument' set_flush soon
equal "neither changes it" "10 644" "$(cat $parameter) $(stat -c %a $parameter)"

exec 3>/dev/byte_sink1
echo abc >&3
check "the work item flushes a file that stays open" wait_until at_least $dir/1/flushed_bytes 4
exec 3>&-
equal "and the close adds nothing" "1 1 4 4" "$(counts 1)"

cpu=$(spare_cpus | tail -n 1)
if [ -n "$cpu" ]; then
	set_flush 3000
	exec 3>/dev/byte_sink1
	taskset -c "$cpu" echo abc >&3
	set_online "$cpu" 0
	check "a pending item flushes its CPU after that has gone offline" wait_until at_least $dir/1/flushed_bytes 8
	set_online "$cpu" 1
	exec 3>&-
fi
unload
equal "the devices and directories go with the module" "" "$(ls -d /dev/byte_sink* $dir 2>/dev/null)"

load test_local
equal "a parameter is read-only by default" 444 "$(stat -c %a /sys/module/test_local/parameters/period_ms)"
finish
