#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# object_pool loses no object and hands none out twice, while CPUs go offline and online under load.

. "$(dirname "$0")/lib.sh"
dir=$DEBUGFS/object_pool
period=$((2000000 / $(scaled 1000)))
spare=$(spare_cpus)

hotplug_loop() {
	for _ in 1 2 3; do
		for cpu in $spare; do
			set_online "$cpu" 0 || return
			! has_debugfs || [ "$(cat $dir/stranded)" = 0 ] || stranded=yes
			set_online "$cpu" 1 || return
		done
	done
}

# survives MODULE
survives() {
	stranded=
	kernel_log >/dev/null
	load "$1" period_us=$period
	sleep 1
	hotplug_loop
	! has_debugfs || cat $dir/from_cache $dir/from_depot $dir/drained | xargs >"$SCRATCH/used"
	unload
	kernel_log | grep 'object_pool: lost' | tee "$SCRATCH/audit"
	[ -z "$stranded" ] && grep -q 'lost 0 doubled 0 in use 0 errors 0$' "$SCRATCH/audit"
}

check "every object is back exactly once" survives object_pool
if [ -n "$spare" ]; then
	! has_debugfs || check "the caches, the depot and the drain were all used" grep -vw 0 "$SCRATCH/used"
	control "a drain that loses objects" survives control_pool_loses
	control "a drain that keeps them too" survives control_pool_doubles
else
	skip "control: a wrong drain" "no CPU can be taken offline"
fi
finish
