#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# test_local keeps a CPU's count when the CPU goes offline and comes back.

. "$(dirname "$0")/lib.sh"
need_debugfs
need_hotplug
dir=$DEBUGFS/test_local
spare=$(spare_cpus) all=$(online_cpus)
one=$(echo "$spare" | head -n 1) other=$(echo "$spare" | tail -n 1)

table() { cat $dir/per_cpu; }

cycle() {
	for _ in $(seq 5); do
		for state in 0 1; do
			for cpu in $spare; do set_online "$cpu" $state || return; done
		done
	done
}

sum_never_falls() {
	rm -f "$SCRATCH/done"
	{
		cycle
		echo $? >"$SCRATCH/done"
	} &
	last=0 fell=
	while [ ! -s "$SCRATCH/done" ]; do
		read -r sum <$dir/sum
		[ "$sum" -ge "$last" ] || fell="the sum fell from $last to $sum"
		last=$sum
	done
	wait
	echo "$fell"
	[ -z "$fell" ] && [ "$(cat "$SCRATCH/done")" = 0 ] && [ "$last" -gt 0 ]
}

# CPU 0 stays online, so its count must equal `ticks`, and no other CPU's count may be higher.
table_agrees() {
	table
	awk -v ticks="$(cat $dir/ticks)" -v sum="$(cat $dir/sum)" '
		$2 < 0 || $2 > ticks || ($1 == "cpu0" && $2 != ticks) { exit 1 }
		{ total += $2 } END { exit total != sum }' $dir/per_cpu
}

resets_amid_hotplug() {
	cycle &
	while kill -0 $! 2>/dev/null; do
		echo 3 >$dir/trigger
		echo 1 >$dir/reset
		[ "$(cat $dir/sum)" = 0 ] || { table && wait && return 1; }
	done
	wait $!
}

load test_local period_ms=0
echo 10 >$dir/trigger
set_online "$other" 0
echo 5 >$dir/trigger
equal "an offline CPU keeps its count under its number" "$(cpu_table 15 "$other" 10 offline)" "$(table)"
equal "the sum includes it" $((15 * all - 5)) "$(cat $dir/sum)"
set_online "$other" 1
echo 1 >$dir/trigger
equal "it resumes when it returns" "$(cpu_table 16 "$other" 11 online)" "$(table)"

set_online "$one" 0
echo 1 >$dir/reset
equal "a reset reaches an offline CPU" "$(cpu_table 0 "$one" 0 offline)" "$(table)"
set_online "$one" 1
echo 2 >$dir/trigger
equal "it counts from zero when it returns" $((2 * all)) "$(cat $dir/sum)"
echo 1 >$dir/reset
equal "and can be reset again" 0 "$(cat $dir/sum)"
check "a reset is exact while hotplug runs in a loop" resets_amid_hotplug

echo 1 >$dir/period_ms
check "the sum never falls while hotplug runs in a loop" sum_never_falls
echo 0 >$dir/period_ms
check "afterwards the table agrees with sum and ticks" table_agrees
expected=$(awk '{ print $1, $2 + 7 * ($3 == "online"), $3 }' $dir/per_cpu)
echo 7 >$dir/trigger
equal "and every CPU counts again" "$expected" "$(table)"
unload

load control_online_sum period_ms=1
control "a sum over online CPUs falls" sum_never_falls
finish
