#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Counts are exact on CPUs that are tickless, isolated and busy in user space.
# only: config=NO_HZ_FULL
# kopts: nohz_full=1-3 isolcpus=domain,managed_irq,1-3

. "$(dirname "$0")/lib.sh"
need_debugfs
dir=$DEBUGFS/test_local
all=$(online_cpus) isolated=$(cpus isolated | tail -n 1)

if has_runner; then
	equal "the kernel took the options" "1-3 1-3" "$(cat $CPU_DIR/nohz_full $CPU_DIR/isolated | xargs)"
elif [ -z "$isolated" ] || ! grep -qs '^[0-9]' $CPU_DIR/nohz_full; then
	skip_all "the kernel was booted without nohz_full and isolcpus"
fi
on_isolated() { taskset -c "$isolated" sh -c "$1"; }

load test_local period_ms=0
echo 10 >$dir/trigger
equal "idle isolated CPUs count" "$(cpu_table 10)" "$(cat $dir/per_cpu)"
on_isolated "echo 10 >$dir/trigger"
equal "one of them can start the rounds" "$(cpu_table 20)" "$(cat $dir/per_cpu)"
on_isolated "echo 1 >$dir/period_ms"
# This loop makes no system call, so only an interrupt brings its CPU into the kernel.
taskset -c "$isolated" sh -c 'while :; do :; done' &
check "a timer that it started runs while it spins in user space" wait_until at_least $dir/ticks 500
echo 0 >$dir/period_ms
equal "and no CPU missed a round" "$(cpu_table "$(cat $dir/ticks)")" "$(cat $dir/per_cpu)"
kill $!
wait

echo 1 >$dir/reset
set_online "$isolated" 0
echo 5 >$dir/trigger
set_online "$isolated" 1
echo 5 >$dir/trigger
equal "it can go offline and return" $((10 * all - 5)) "$(cat $dir/sum)"
unload

run_suite katomic_test suite=per_cpu
finish
