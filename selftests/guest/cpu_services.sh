#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Hotplug closures run as CPUs go offline and come online. Neither they nor queued work items
# outlive their module.

. "$(dirname "$0")/lib.sh"
dir=$DEBUGFS/katomic_services

states() { cat $CPU_DIR/hotplug/states 2>/dev/null | grep -c katomic; }

kernel_log >/dev/null
load katomic_services leak
all=$(online_cpus) cpu=$(spare_cpus | tail -n 1)
if has_debugfs && [ -n "$cpu" ]; then
	equal "online has run on each CPU" "$all 0" "$(cat $dir/counts)"
	set_online "$cpu" 0
	equal "offline and dead run for one that goes" "$((all - 1)) 1" "$(cat $dir/counts)"
	echo "$cpu" >$dir/refuse
	refused "an error keeps a CPU offline" 'I/O error|Input/output' set_online "$cpu" 1
	equal "and it is dead again" "$((all - 1)) 2 $((all - 1))" "$(cat $dir/counts) $(online_cpus)"
	echo 99 >$dir/refuse
	set_online "$cpu" 1
	equal "it can return later" "$all 2" "$(cat $dir/counts)"
fi
unload
kernel_log >"$SCRATCH/log"
check "leaked hooks are undone at unload" grep 'every CPU was undone' "$SCRATCH/log"
check "work that queues itself is stopped" grep 'the work was stopped' "$SCRATCH/log"
equal "no hotplug state is left" 0 "$(states)"
finish
