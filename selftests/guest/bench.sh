#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# katomic_bench.ko runs its cases and reports them. The test does not check the times.
# only: profile=default,hardened
# vm: cpus=2

. "$(dirname "$0")/lib.sh"
need_debugfs
dir=$DEBUGFS/katomic_bench

load katomic_bench
refused "too many rounds are refused" 'out of range' sh -c "echo 202 | dd of=$dir/run"
check "it runs, and each workload agrees with its C" sh -c "echo 1 >$dir/run"
grep -v '^#' $dir/results >"$SCRATCH/cases"
equal "each line is a name and four figures" "" \
	"$(grep -vE '^[^ ]+( [0-9]+\.[0-9]{3}){2} ([0-9.]+|-) [0-9.]+$' "$SCRATCH/cases")"
for name in workload/packet_path workload/get_put noise/locked atomic_inc local_inc "this_cpu_inc/cores=$(online_cpus)" \
	"for_each_possible_cpu/sum=$(cpus possible | wc -l)"; do
	check "it reports $name" grep "^$name " "$SCRATCH/cases"
done
if ! has_runner; then
	skip "it warns under emulation" "only make test knows whether this is an emulator"
elif [ "$ACCELERATOR" != tcg ]; then
	check "it does not warn without emulation" sh -c "! grep emulator $dir/results"
else
	check "it warns under emulation" grep '^# Warning: this is an emulator' $dir/results
fi
finish
