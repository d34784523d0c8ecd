#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# References, tags and wait queues, under interrupts, signals and CPU hotplug.

. "$(dirname "$0")/lib.sh"
run_suite katomic_test suite=io_path "brief=$(is_brief && echo 1 || echo 0)"
unload
if [ -z "$(spare_cpus)" ]; then
	skip "references and tags under hotplug" "no CPU can be taken offline"
elif ! has_runner; then
	skip "references and tags under hotplug" "only make test lets a module take a CPU offline"
else
	run_suite katomic_test suite=io_hotplug
fi
finish
