#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make vm` boots this kernel cleanly. With lockdep, a hazardous cross-CPU call and a cycle of
# local locks are reported.
# only: backend=native

. "$(dirname "$0")/../host.sh"

# shellcheck disable=SC2016 # The guest expands it.
check "make vm loads a module" env TIMEOUT=800 CMD='insmod $MODULES/test_local.ko' "$ROOT/scripts/vm.sh"

if [ "$PROFILE-$SERIES" = debug-usual ]; then
	printf '# vm: cpus=1\n. ./lib.sh\nload katomic_test suite=nested_lock; pass it; finish\n' >"$SCRATCH/nested.sh"
	refused "a call under a lock that nests in a SpinLockIrq is reported" \
		'cross-CPU call holds plain, .* inside outer' env TESTS="$SCRATCH/nested.sh" "$ROOT/scripts/targets/test.sh"
	equal "the same call was not before that nesting" fine \
		"$(grep -oE 'fine$|cross-CPU call holds' "$SCRATCH/output" | head -n 1)"
	printf '# vm: cpus=1\n. ./lib.sh\nload katomic_test suite=lock_cycle; pass it; finish\n' >"$SCRATCH/cycle.sh"
	refused "local locks that a task takes in both orders are reported" \
		'circular locking dependency' env TESTS="$SCRATCH/cycle.sh" "$ROOT/scripts/targets/test.sh"
fi
finish
