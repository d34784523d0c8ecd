#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Unloading is safe while tasks read the module's files or hold them open. The runner looks for an
# oops.

. "$(dirname "$0")/lib.sh"
need_debugfs
dir=$DEBUGFS/test_local
loads=$(scaled 200)
# Unloading runs the same code on every architecture, so the slower guests do it less often.
[ "$(uname -m)" = x86_64 ] || loads=50
! is_brief || loads=20

reader() {
	while [ ! -e "$SCRATCH/stop" ]; do
		! read -r line <"$dir/$1" || [ -z "$line" ] || : >"$SCRATCH/read-$1"
		sleep 0.002
	done 2>/dev/null
}

both_have_read() { ls "$SCRATCH/read-sum" "$SCRATCH/read-per_cpu"; }

# A load can take seconds under emulation, so two minutes of them are enough. If the readers have not
# both got through by then, it goes on for up to 200 loads.
cycles() {
	end=$(($(date +%s) + 120))
	for cycle in $(seq 200); do
		if [ "$cycle" -gt "$loads" ] || [ "$(date +%s)" -gt "$end" ]; then
			! both_have_read || return 0
		fi
		insmod "$(module test_local)" period_ms=1 || return
		sleep 0.005
		# A reader may have a file open at this moment.
		wait_until rmmod test_local 2>/dev/null || return
	done
}

need_module test_local
reader sum &
reader per_cpu &
check "it loads and unloads again and again at period_ms=1, under readers" cycles
echo "# it stopped in round $cycle"
touch "$SCRATCH/stop"
wait
check "both readers got through" both_have_read
check "nothing is left behind" [ ! -e $dir ]

load test_local period_ms=1
exec 3<$dir/sum
refused "rmmod refuses while a file is open for reading" . rmmod test_local
check "the file still reads" sh -c 'grep -x "[0-9][0-9]*" <&3'
exec 3<&- 4>$dir/trigger
refused "rmmod refuses while a file is open for writing" . rmmod test_local
exec 4>&-
unload
check "it unloads once they are closed" [ ! -e $dir ]
finish
