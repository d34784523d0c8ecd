#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# trace_buffer shows untorn records from every context. The race between a reader and the writers,
# and its controls, are in the suite `interrupts`.

. "$(dirname "$0")/lib.sh"
need_debugfs
dir=$DEBUGFS/trace_buffer
period=$((1000000 / $(scaled 1000)))

collect() {
	for _ in $(seq 15); do
		cat $dir/records >>"$SCRATCH/records"
		echo 1 >$dir/clear
		sleep 0.1
	done
}

malformed() {
	awk '/^cpu[0-9]+ nmi interrupted anything$/ { next }
		$2 !~ /^(task|softirq|hardirq)$/ || length($3) != 6 { print; next }
		NF != 4 + (index("0123456789abcdef", substr($3, 6)) - 1) % 4 { print; next }
		{ for (i = 4; i <= NF; i++) if ($i "" != $3 "") print }' "$SCRATCH/records"
}

cpus_with() { awk -v context="$1" '$2 == context { print $1 }' "$SCRATCH/records" | sort -u | wc -l; }

load trace_buffer size_kb=4 period_us=$((5 * period))
collect
equal "every record is whole" "" "$(malformed)"
for context in task softirq hardirq; do
	equal "$context context writes on every CPU" "$(online_cpus)" "$(cpus_with $context)"
done
if is_x86; then
	equal "NMI context writes on every CPU" "$(online_cpus)" "$(cpus_with nmi)"
else
	skip "NMI context writes on every CPU" "only x86-64 can send one"
fi
unload

# Each module's NMIs also reach the other module's handler. The runner fails the test if the kernel
# reports an unknown NMI.
if is_x86; then
	need_module katomic_test
	load trace_buffer period_us=$period
	check "it runs beside another source of NMIs" insmod "$(module katomic_test)" suite=nmi
	rmmod katomic_test
	unload
fi

states() { cat /proc/[0-9]*/stat 2>/dev/null | awk '$2 ~ /^.trace_buffer\// { print $3 }' | sort -u | xargs; }
all_idle() { [ "$(states)" = I ]; }
load trace_buffer period_us=1000000
check "a pausing thread is idle, so it adds no load" wait_until all_idle
unload

all_full() { at_least $dir/bytes_written $(($(online_cpus) * (1024 - 32))); }
load trace_buffer size_kb=1 period_us=$((5 * period))
check "the buffers fill" wait_until all_full
check "a full buffer counts what it drops" wait_until at_least $dir/dropped $(($(cat $dir/dropped) + 100))
check "and overwrites nothing" [ "$(cat $dir/bytes_written)" -le $(($(online_cpus) * 1024)) ]
echo 1 >$dir/clear
check "clearing makes room" wait_until at_least $dir/bytes_written $(($(online_cpus) * 1024 + 1))
finish
