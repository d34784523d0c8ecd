#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# A module that is slow, fails to load or floods a workqueue holds up neither CPU hotplug nor other
# modules.

. "$(dirname "$0")/lib.sh"
need_debugfs
need_hotplug
need_module test_local
dir=$DEBUGFS/katomic_trouble
all=$(online_cpus) last=$(cpus possible | tail -n 1)
{ [ -e "$CPU_DIR/cpu$last/online" ] && is_online "$last"; } || skip_all "the last CPU cannot be taken offline"

run_suite katomic_test suite=trouble
equal "each thread serves its own CPU" "$all" "$(cat $dir/served)"
check "a CPU goes offline while they sleep" set_online "$last" 0
equal "its thread still serves it" "$all" "$(cat $dir/served)"
equal "handlers that call with_cpu run during hotplug" 1 "$(cat $dir/floods)"
set_online "$last" 1
unload

is_going() { grep -q '^katomic_test .* Unloading' /proc/modules; }

# others_go_on WHAT COMMAND...: the command waits for a work item, which returns once the last CPU
# is offline. Another module with services must come and go meanwhile.
others_go_on() {
	what=$1
	shift
	rm -f "$SCRATCH/done"
	"$@" 2>/dev/null &
	wait_until is_going
	for _ in 1 2; do insmod "$(module test_local)" && rmmod test_local; done && touch "$SCRATCH/done" &
	check "other modules come and go while $what waits" wait_until [ -e "$SCRATCH/done" ]
	check "and it still waits" is_going
	set_online "$last" 0
	wait
	set_online "$last" 1
	check "until its item returns" [ ! -e /sys/module/katomic_test ]
}

insmod "$(module katomic_test)" suite=slow_item
others_go_on rmmod rmmod katomic_test
others_go_on "a failed insmod" insmod "$(module katomic_test)" suite=slow_item_and_fail
finish
