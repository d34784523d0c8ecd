#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The samples do not keep the machine from suspending, and their counts are still exact after it
# resumes.
# only: arch=x86_64 kernel=test config=SUSPEND
# board: pc
# kopts: no_console_suspend

. "$(dirname "$0")/lib.sh"
need_runner "suspend the machine"
dir=$DEBUGFS/test_local

# The line in the kernel's log asks the runner to wake the machine once it is asleep, and to fail the
# test if it never is. An RTC alarm could fire too early on a busy host.
suspend_to_ram() {
	echo deep >/sys/power/mem_sleep && echo '<4>@ # wake-up call' >/dev/kmsg && echo mem >/sys/power/state
}

# CPU 0 takes part in every round. The other CPUs miss the rounds that ran while suspend had taken
# them offline.
table_agrees() {
	cat $dir/per_cpu
	awk -v ticks="$(cat $dir/ticks)" -v sum="$(cat $dir/sum)" '
		$2 > ticks || ($1 == "cpu0" && $2 != ticks) || $3 != "online" { exit 1 }
		{ total += $2 } END { exit total != sum }' $dir/per_cpu
}

load test_local period_ms=0
echo 7 >$dir/trigger
check "it suspends while paused" suspend_to_ram
equal "every count is kept" "$(cpu_table 7)" "$(cat $dir/per_cpu)"

echo 10 >$dir/period_ms
echo 1000000 | dd of=$dir/trigger 2>/dev/null &
wait_until at_least $dir/ticks 200
check "it suspends under the timer and a long trigger" suspend_to_ram
kill $! 2>/dev/null
wait
check "the timer runs again" wait_until at_least $dir/ticks $(($(cat $dir/ticks) + 20))
echo 0 >$dir/period_ms
check "the table agrees with sum and ticks" table_agrees
unload

# survives MODULE PATTERN PARAMETER...: suspends the machine while MODULE is loaded, unloads the
# module, and then looks for PATTERN in the kernel's log.
survives() {
	name=$1 pattern=$2
	shift 2
	kernel_log >/dev/null
	load "$name" "$@"
	suspend_to_ram
	slept=$?
	unload
	[ $slept = 0 ] && kernel_log | grep "$pattern"
}
check "object_pool loses nothing" survives object_pool 'lost 0 doubled 0 in use 0 errors 0$' period_us=20000
check "refcount_cache destroys each object once" survives refcount_cache 'created \([0-9]*\) destroyed \1 live 0 errors 0$'
check "tag_pool's sleeping threads do not stop a suspend" survives tag_pool 'suspend exit' tags=1
check "nor do trace_buffer's interrupts" survives trace_buffer 'suspend exit' period_us=50000
finish
