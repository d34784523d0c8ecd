#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# A kernel that enforces signatures loads the modules as built, and no altered one.
# only: kernel=test config=MODULE_SIG_ALL
# kopts: module.sig_enforce=1

. "$(dirname "$0")/lib.sh"
need_runner "boot a kernel that enforces its own key"
dir=$DEBUGFS/test_local

equal "signatures are enforced" Y "$(cat /sys/module/module/parameters/sig_enforce)"
load test_local period_ms=0
echo 3 >$dir/trigger
equal "the signed module counts" "$(cpu_table 3)" "$(cat $dir/per_cpu)"
equal "it taints only as out of tree" O "$(cat /sys/module/test_local/taint)"
unload

head -c -1 "$(module test_local)" >"$SCRATCH/unsigned.ko"
refused "an unsigned one is refused" rejected insmod "$SCRATCH/unsigned.ko"
cp "$(module test_local)" "$SCRATCH/altered.ko"
printf altered | dd of="$SCRATCH/altered.ko" bs=1 seek=1000 conv=notrunc status=none
refused "an altered one is refused" rejected insmod "$SCRATCH/altered.ko"
finish
