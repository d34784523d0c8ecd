#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make vm` boots this kernel cleanly. With lockdep, a hazardous cross-CPU call is reported, and so
# are cycles through local locks and through closures.
# only: backend=native

. "$(dirname "$0")/../host.sh"

# reported SUITE NAME: lockdep must report a circular dependency when that suite runs.
reported() {
	printf '# vm: cpus=1\n. ./lib.sh\nload katomic_test suite=%s; pass it; finish\n' "$1" >"$SCRATCH/cycle.sh"
	refused "$2" 'circular locking dependency' env TESTS="$SCRATCH/cycle.sh" "$ROOT/scripts/targets/test.sh"
}

# shellcheck disable=SC2016 # The guest expands it.
check "make vm loads a module" env TIMEOUT=800 CMD='insmod $MODULES/test_local.ko' "$ROOT/scripts/vm.sh"

if [ "$PROFILE-$SERIES" = debug-usual ]; then
	printf '# vm: cpus=1\n. ./lib.sh\nload katomic_test suite=nested_lock; pass it; finish\n' >"$SCRATCH/nested.sh"
	refused "a call under a lock that nests in a SpinLockIrq is reported" \
		'cross-CPU call holds plain, .* inside outer' env TESTS="$SCRATCH/nested.sh" "$ROOT/scripts/targets/test.sh"
	equal "the same call was not before that nesting" fine \
		"$(grep -oE 'fine$|cross-CPU call holds' "$SCRATCH/output" | head -n 1)"
	reported lock_cycle "local locks that a task takes in both orders are reported"
	reported hook_cycle "so is the hotplug lock under a mutex that a hook takes"
	reported work_cycle "or that a work closure takes"
	reported drop_cycle "and the drop of a timer under a mutex that its closure takes"
fi
finish
