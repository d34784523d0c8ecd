#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Lockdep reports cycles through local locks and through closures.
# only: backend=native profile=debug,rt
# runs: alone

. "$(dirname "$0")/../host.sh"

suite() { in_guest "load katomic_test suite=$1; pass it"; }

# reported SUITE NAME: lockdep must report a circular dependency when that suite runs.
reported() { refused "$2" 'circular locking dependency' suite "$1"; }

reported lock_cycle "local locks that a task takes in both orders are reported"
reported hook_cycle "so is the hotplug lock under a mutex that a hook takes"
reported work_cycle "or that a work closure takes"
reported pause_cycle "and a pause under the hotplug lock, of a closure that needs such a mutex"
reported drop_cycle "and the drop of a timer under a mutex that its closure takes"
finish
