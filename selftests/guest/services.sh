#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The hotplug lock, per-CPU work items and directories, in the ways that a driver mixes them.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=services
finish
