#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# No service outlives its module, even if its handle was leaked. One that did would cause an oops,
# which the runner looks for.

. "$(dirname "$0")/lib.sh"
dir=$DEBUGFS/katomic_misuse
item=$DEBUGFS/misuse_item

threads() { cat /proc/[0-9]*/comm 2>/dev/null | grep -c '^misuse/'; }

# nothing_left WHEN
nothing_left() {
	# BusyBox's insmod tries again if a load fails, so the log can have each line twice.
	kernel_log | sort -u >"$SCRATCH/log"
	equal "$1, every closure has been dropped" "borrowed cycle dir hardirq softirq threads timer" \
		"$(sed -n 's/^katomic_misuse: released //p' "$SCRATCH/log" | sort | xargs)"
	check "$1, a destructor could start nothing" grep 'late starts were refused' "$SCRATCH/log"
	# Wait for longer than any of the module's closures sleeps.
	sleep 1
	equal "$1, no thread or file is left" 0 "$(threads)$(ls -d $DEBUGFS/*misuse* 2>/dev/null)"
}

for round in first second; do
	kernel_log >/dev/null
	load katomic_misuse leak
	equal "leaked threads run the $round time" "$(online_cpus)" "$(threads)"
	unload
	nothing_left "after the $round rmmod"
done

refused "an init can fail after leaking" . insmod "$(module katomic_misuse)" leak fail
nothing_left "after a failed init"

load katomic_misuse type=7
equal "a raw identifier names a parameter" 7 "$(cat /sys/module/katomic_misuse/parameters/type)"
equal "only the module's own parameters show" "fail leak type" "$(cd /sys/module/katomic_misuse/parameters && echo *)"
check "and modinfo has its plain name" grep -q 'parm=type:A raw' "$(module katomic_misuse)"

if has_debugfs; then
	equal "a raw identifier names a counter" "cpu in out state 0" "$(head -qn 1 $dir/per_cpu $dir/in | xargs)"

	kernel_log >/dev/null
	echo 1 >$dir/add
	exec 3<$item/last
	check "a write can drop its own directory" sh -c "echo 1 >$item/remove"
	check "the directory is gone when it returns" [ ! -e $item ]
	refused "a file that was open then fails" 'I/O error|Input/output' sh -c 'cat <&3'
	exec 3<&-
	check "the name is free again" sh -c "echo 1 >$dir/add"
	equal "a read can drop its own directory" gone "$(cat $item/last)"
	unload
	equal "both directories' closures were dropped" 2 "$(kernel_log | grep -c 'released item')"
fi
finish
