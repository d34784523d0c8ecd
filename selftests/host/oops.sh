#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# A closure that panics kills only its task, and an NMI that is not ours is still reported. The
# kernel's reports fail a run, so this test starts separate runs and reads their logs.
# only: arch=x86_64 profile=default,debug,rt kernel=test
# runs: alone
# shellcheck disable=SC2016 # The guest expands what is in single quotes.

. "$(dirname "$0")/../host.sh"

# The readers are new tasks, which get the dead tasks' stacks and search every list of calls.
in_guest 'echo 0 >/proc/sys/kernel/panic_on_oops
	insmod $MODULES/katomic_test.ko suite=panics
	insmod $MODULES/test_local.ko period_ms=0
	panic() { taskset -c 1 sh -c "echo $1 >$DEBUGFS/katomic_trouble/panic"; }
	for way in 1 3 4 6; do panic $way; done
	# On PREEMPT_RT a local lock pins its holder, in C too.
	if grep -q PREEMPT_RT /proc/version; then panic 1; else panic 5; fi
	check "a CPU goes offline" set_online 1 0
	set_online 1 1
	panic 2
	sleep 1
	for _ in $(seq 40); do
		for _ in 1 2 3 4 5; do echo 1 >$DEBUGFS/test_local/reset & done
		wait
	done
	echo 1 >$DEBUGFS/katomic_trouble/wake
	check "another module unloads" rmmod test_local' 2 >"$SCRATCH/log" 2>&1
equal "six closures panic, and nothing else goes wrong" "6 6 0" \
	"$(for text in 'on purpose' 'Oops:' 'KASAN:|hung'; do grep -cE "$text" "$SCRATCH/log"; done | xargs)"
check "CPU hotplug is not harmed" grep '^  ok .* a CPU goes offline' "$SCRATCH/log"
check "another module is not harmed" grep '^  ok .* another module unloads' "$SCRATCH/log"

refused "an unknown NMI is reported beside trace_buffer" 'NMI received for unknown' \
	in_guest 'insmod $MODULES/trace_buffer.ko period_us=20000; load katomic_test suite=unknown_nmis; pass it'
finish
