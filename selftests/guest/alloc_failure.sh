#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Makes each allocation of a module's init fail in turn, and checks that insmod then fails and
# leaves nothing behind. The kmemleak scan at the end of the boot finds any leaked memory.
# only: profile=debug,rt
# vm: cpus=1
# timeout: 2700

. "$(dirname "$0")/lib.sh"
need_runner "make allocations fail"

echo N >$DEBUGFS/failslab/ignore-gfp-wait
echo 0 >$DEBUGFS/failslab/verbose
# After each allocation, kmemleak allocates a record of it. That allocation is not the module's, so
# kmemleak's caches are left out.
for cache in /sys/kernel/slab/*; do
	case $cache in */kmemleak_*) ;; *) echo 1 >"$cache/failslab" ;; esac
done
echo Y >$DEBUGFS/failslab/cache-filter

# katomic_fail.ko arms fail-nth just before a module's init runs, and disarms it afterwards.
load katomic_fail
knob=/sys/module/katomic_fail/parameters

# The kernel tolerates the failure of some of its own allocations. If insmod succeeds for that
# reason, the module must have all its files.
each_failure_is_clean() {
	echo 0 >$knob/nth
	insmod "$(module "$1")" && files=$(ls "$DEBUGFS/$1") && rmmod "$1" || return
	nth=0 refusals=0
	while [ $nth = 0 ] || [ "$(cat $knob/injected)" = Y ]; do
		echo $((nth += 1)) >$knob/nth
		if insmod "$(module "$1")" 2>"$SCRATCH/error"; then
			found=$(ls "$DEBUGFS/$1")
			rmmod "$1"
			[ "$found" = "$files" ] || { echo "without allocation $nth it has only: $found" && return 1; }
		else
			refusals=$((refusals + 1))
			grep -E 'allocate memory|Out of memory' "$SCRATCH/error" || { cat "$SCRATCH/error" && return 1; }
		fi
		if [ -e "$DEBUGFS/$1" ] || [ -e "/sys/module/$1" ]; then
			echo "allocation $nth left files behind"
			return 1
		fi
	done
	[ $refusals -gt "$(echo "$files" | wc -l)" ]
}

# katomic_services covers the per-CPU services that the samples do not use.
for module in katomic_services test_local refcount_cache trace_buffer object_pool tag_pool byte_sink katomic_bench; do
	check "$module fails cleanly" each_failure_is_clean $module
	echo "# $module: $refusals of $((nth - 1)) failed allocations were fatal"
done
echo Y >$DEBUGFS/failslab/ignore-gfp-wait
finish
