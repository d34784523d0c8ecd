#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make run` runs this script in the VM.

set -e
dir=/sys/kernel/debug/test_local

echo "Linux $(uname -r) with $(nproc) CPUs: loading test_local.ko"
insmod "$MODULES/test_local.ko" period_ms=0
for _ in 1 2 3 4; do
	echo 250 >$dir/period_ms
	sleep 0.6
	# The timer is paused for the two reads, because a round between them would make them disagree.
	echo 0 >$dir/period_ms
	echo "ticks $(cat $dir/ticks), sum $(cat $dir/sum)"
done
cat $dir/per_cpu
rmmod test_local
echo "Unloaded."
