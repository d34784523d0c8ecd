#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Checks the drivers that tree.sh has built into this kernel. It must be the first test of its boot,
# because it reads the boot's log.

. "$(dirname "$0")/lib.sh"
dir=$DEBUGFS/katomic_early parameters=/sys/module/katomic_early/parameters
cpus=$(online_cpus)
kernel_log >"$SCRATCH/log"

sed -n 's/^katomic_doctests: KTAP //p' "$SCRATCH/log" >"$SCRATCH/examples"
equal "every example of the documentation has run in an initcall" "end" "$(grep -v '^pass' "$SCRATCH/examples")"
check "and there are many" [ "$(wc -l <"$SCRATCH/examples")" -gt 50 ]

equal "test_local has its period from the command line" "250 250" \
	"$(cat $DEBUGFS/test_local/period_ms /sys/module/test_local/parameters/period_ms | xargs)"
equal "a parameter is set before the earliest initcall" 9 "$(cat $dir/depth_at_start)"
equal "a name alone is true, and a bad value leaves the default" "9 true 3" "$(cat $dir/parameters)"
check "the bad value is logged with the range" grep -x 'katomic_early: width must be a number from 1 to 4' "$SCRATCH/log"
equal "sysfs has the parameters" "depth 644 noisy 444 width 444" "$(cd $parameters && stat -c '%n %a' -- * | xargs)"
printf ' 64\r\n' >$parameters/depth
refused "it refuses a value out of range" 'out of range' sh -c "echo 65 | dd of=$parameters/depth"
equal "and takes one within" "64 true 3" "$(cat $dir/parameters)"
equal "another driver's parameter of that name is its own" 8 "$(cat /sys/module/katomic_doctests/parameters/depth)"

equal "64 KiB of static per-CPU data are initialised and count" $((6 * cpus)) "$(cat $dir/large)"
equal "a hook from the earliest initcall has seen every CPU come up" "$cpus" "$(cat $dir/cpus_seen)"
advances() { wait_until at_least "$1" $(($(cat "$1") + 5)); }
check "a timer from there runs" advances $dir/early_ticks
dropped=$(cat $dir/dropped_ticks)
check "so does one that a failed init has leaked" advances $dir/leaked_ticks
equal "but not one that it has dropped" "$dropped" "$(cat $dir/dropped_ticks)"

dd if=/dev/zero of=/dev/byte_sink0 bs=5 count=3 status=none
equal "the sample byte_sink counts exactly" "1 3 15" "$(cd $DEBUGFS/byte_sink/0 && cat opens writes bytes | xargs)"

if [ -e /proc/modules ]; then
	load user
	check "a module shares katomic's types with the crate of a built-in driver" sh -c 'dmesg | grep "user: count 42"'
fi
finish
