#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Counts are exact on many CPUs, most of which first come online after the module has loaded.
# vm: cpus=40 online=3

. "$(dirname "$0")/lib.sh"
need_runner "boot with CPUs that have never run"
need_debugfs
need_hotplug
dir=$DEBUGFS/test_local
wide=$DEBUGFS/katomic_wide
last=$(cut -d- -f2 $CPU_DIR/possible)
echo "# $((last + 1)) possible CPUs"

# expect EARLY LATE STATE: prints what `per_cpu` should show if CPUs 0 to 2 have counted EARLY, and
# the others have counted LATE and are in STATE.
expect() {
	seq 0 2 | sed "s/.*/cpu& $1 online/"
	seq 3 "$last" | sed "s/.*/cpu& $2 $3/"
}

run_suite katomic_test suite=offline
unload

insmod "$(module katomic_test)" suite=wide
load test_local period_ms=0
echo 5 >$dir/trigger
equal "CPUs that never ran count zero" "$(expect 5 0 offline)" "$(cat $dir/per_cpu)"
for cpu in $(seq 3 "$last"); do set_online "$cpu" 1; done
echo 20 >$dir/trigger
equal "they count once they are online" "$(expect 25 20 online)" "$(cat $dir/per_cpu)"
equal "the sum is exact" $((15 + 20 * (last + 1))) "$(cat $dir/sum)"

echo 1 >$wide/bump
names=$(seq 0 63 | sed 's/^/c/' | xargs)
counts=$(seq 10000000 10000063 | xargs)
table=$(echo "cpu $names state" && seq 0 "$last" | sed "s/.*/cpu& $counts online/")
check "a group's table is longer than a page" [ "$(wc -c <$wide/per_cpu)" -gt 4096 ]
check "it reads whole" [ "$table" = "$(cat $wide/per_cpu)" ]
check "it reads whole a byte at a time" [ "$table" = "$(dd if=$wide/per_cpu bs=1 status=none)" ]
equal "each counter has its sum" $((10000063 * (last + 1))) "$(cat $wide/c63)"
equal "a late CPU has the initial value of a static" $((7 * (last + 1))) "$(cat $wide/sevens)"
set_online "$last" 0
echo 1 >$wide/reset
equal "the group's reset is exact" "0 0" "$(cat $wide/c0 $wide/c63 | xargs)"
rmmod katomic_test
finish
