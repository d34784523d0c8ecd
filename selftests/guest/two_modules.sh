#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# One module may hold the handle of another module's service. The service's closure still stops when
# the module that it belongs to is unloaded.

. "$(dirname "$0")/lib.sh"
need_debugfs
need_module katomic_driver
dir=$DEBUGFS/katomic_core

threads() { cat /proc/[0-9]*/comm 2>/dev/null | grep -c '^pair/'; }

# driver_has_gone WHEN
driver_has_gone() {
	check "$1, its work on the core's queue has ended" grep 'the work was stopped' "$SCRATCH/log"
	equal "$1, no thread or file of its own is left" 0 "$(threads)$(ls $dir/bus)$(ls -d $DEBUGFS/katomic_driver 2>/dev/null)"
}

is_built_in katomic_core || load katomic_core
run_suite katomic_driver
equal "its entries are in the core's directory" "device driver driver" "$(cd $dir/bus && echo * "$(cat driver)")"
echo 1 >$dir/add
exec 3<$dir/bus/driver 4<$DEBUGFS/katomic_driver/core
refused "an open file pins the module that added it" . rmmod katomic_driver
exec 3<&-
unload
kernel_log >"$SCRATCH/log"
driver_has_gone "after rmmod"
refused "the core's file went with the driver's directory" 'I/O error|Input/output' sh -c 'cat <&4'
exec 4<&-
equal "the core can use and drop the handles that it kept" "Some(Ok(5))" "$(cat $dir/refusals)"

refused "a driver's init can fail" . insmod "$(module katomic_driver)" fail
kernel_log >"$SCRATCH/log"
driver_has_gone "after that"

for way in only_queue at_exit; do
	load katomic_driver $way
	unload
	kernel_log >"$SCRATCH/log"
	driver_has_gone "with no service and $way"
done

# katomic_core still holds the handles that katomic_driver left with it when its init failed.
is_built_in katomic_core || check "the core unloads" rmmod katomic_core
finish
