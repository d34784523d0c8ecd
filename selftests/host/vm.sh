#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make vm` boots this kernel cleanly. With lockdep, a hazardous cross-CPU call is reported there.
# only: backend=native

. "$(dirname "$0")/../lib.sh"

vm() { CMD=$1 TIMEOUT=600 "$ROOT/scripts/vm.sh"; }

# shellcheck disable=SC2016 # The guest expands it.
check "make vm loads a module" vm 'insmod $MODULES/test_local.ko && ! grep -qw la57 /proc/cpuinfo'

if [ "$PROFILE-$KVER" = debug-7.3 ]; then
	refused "a call under a lock that nests in a SpinLockIrq is reported" \
		'cross-CPU call holds plain, .* inside outer' vm "insmod $MODULES/katomic_test.ko suite=nested_lock"
	equal "the same call was not before that nesting" fine \
		"$(grep -oE 'fine$|cross-CPU call holds' "$SCRATCH/output" | head -n 1)"
fi
finish
