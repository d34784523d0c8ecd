#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Runs $CMD in the VM and exits with its status, or opens a shell there.

. "$(dirname "$0")/setup/target.sh"
# Standard input is for the command.
{
	use_kernel
	use_vm_tools
	build_modules
} </dev/null
harness harness.shell
