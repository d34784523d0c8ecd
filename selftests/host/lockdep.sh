#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Lockdep reports a hazardous cross-CPU call, and cycles through local locks and through closures.
# only: backend=native profile=debug series=usual
# runs: alone

. "$(dirname "$0")/../host.sh"

suite() { in_guest "load katomic_test suite=$1; pass it"; }

# reported SUITE NAME: lockdep must report a circular dependency when that suite runs.
reported() { refused "$2" 'circular locking dependency' suite "$1"; }

refused "a call under a lock that nests in a SpinLockIrq is reported" \
	'cross-CPU call holds plain, .* inside outer' suite nested_lock
equal "the same call was not before that nesting" fine \
	"$(grep -oE 'fine$|cross-CPU call holds' "$SCRATCH/output" | head -n 1)"
reported lock_cycle "local locks that a task takes in both orders are reported"
reported hook_cycle "so is the hotplug lock under a mutex that a hook takes"
reported work_cycle "or that a work closure takes"
reported drop_cycle "and the drop of a timer under a mutex that its closure takes"
finish
