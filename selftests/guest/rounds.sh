#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# test_local counts exactly, and its debugfs files behave as documented.
# vm: cpus=4
# vm: cpus=1

. "$(dirname "$0")/lib.sh"
need_debugfs
dir=$DEBUGFS/test_local
cpus=$(online_cpus)

state() { echo "$(cat $dir/ticks) $(cat $dir/sum)"; }

is_exact() {
	state
	[ "$(cat $dir/sum)" -eq $(($(cat $dir/ticks) * cpus)) ]
}

writers_are_exact() {
	echo 1 >$dir/reset
	for _ in 1 2 3 4; do echo "$length" >$dir/trigger & done
	wait
	is_exact && [ "$(cat $dir/ticks)" -eq $((4 * length)) ]
}

resets_are_exact() {
	echo 1000000 >$dir/trigger &
	first=$!
	echo 1000000 >$dir/trigger &
	while ! at_least $dir/ticks $((4 * length + 1)); do :; done
	for _ in $(seq 50); do echo 1 >$dir/reset; done
	kill $first $!
	wait
	is_exact
}

pause_holds() {
	for _ in $(seq 20); do
		echo 1 >$dir/period_ms
		sleep 0.003
		echo 0 >$dir/period_ms
		read -r before <$dir/ticks
		sleep 0.01
		[ "$before" = "$(cat $dir/ticks)" ] || return 1
	done
	is_exact
}

check_timer() {
	echo 1 >$dir/period_ms
	check "a new period takes effect at once" wait_until at_least $dir/ticks 20
	check "no round runs once a pause has returned" pause_holds
}

# The timer must be paused, and the counts zero.
check_triggers() {
	equal "the files and their modes" \
		"per_cpu 444 period_ms 644 reset 200 sum 444 ticks 444 trigger 200" \
		"$(cd $dir && stat -c '%n %a' -- * | xargs)"
	echo 17 >$dir/trigger
	equal "a trigger runs its rounds before it returns" "17 $((17 * cpus))" "$(state)"
	equal "per_cpu has a line for each CPU" \
		"$(cpu_table 17)" "$(cat $dir/per_cpu)"
	echo 1 >$dir/reset
	equal "a reset zeroes ticks and counts" "0 0" "$(state)"
	check "four writers of trigger at once are exact" writers_are_exact
	check "resets amid triggers are exact" resets_are_exact

	echo 1 >$dir/reset
	sh -c "echo 1000000 >$dir/trigger" 2>/dev/null &
	while ! at_least $dir/ticks 1; do :; done
	kill $!
	wait
	check "a signal interrupts a trigger" [ "$(cat $dir/ticks)" -lt 1000000 ]
	check "an interrupted trigger leaves exact counts" is_exact
}

# On one CPU the writers overlap only if each runs for longer than a time slice.
length=$(scaled $((cpus > 1 ? 500 : 30000)))

# The control and the other parameters would need the driver to be loaded again.
if has_runner && is_built_in test_local; then
	check_timer
	echo 1 >$dir/reset
	check_triggers
	finish
	exit
fi

load control_rounds period_ms=0
calibrate "$length" writers_are_exact
control "rounds that do not take turns lose ticks" writers_are_exact
unload

load test_local
equal "the period is 1000 ms by default" 1000 "$(cat $dir/period_ms)"
unload

load test_local period_ms=3600000
equal "the first round runs at once" "1 $cpus" "$(state)"
check_timer
equal "nothing is logged by default" "" "$(kernel_log | grep 'test_local: [IR]')"
unload

load test_local period_ms=0
sleep 0.3
equal "period_ms=0 loads paused" "0 0" "$(state)"
check_triggers
unload

load test_local period_ms=0 verbose=1
echo 1 >$dir/trigger
cat $dir/sum >/dev/null
kernel_log >"$SCRATCH/log"
equal "verbose logs each increment" "$cpus" "$(grep -c 'Increment on cpu' "$SCRATCH/log")"
equal "verbose logs each count read" "$cpus" "$(grep -c 'Read : CPU [0-9]*, count 1$' "$SCRATCH/log")"
unload
finish
