#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# vm.sh [MODULE...]: runs $CMD in the VM and exits with its status, or opens a shell there. It first
# builds those modules, each named by its path, or else all the samples.

. "$(dirname "$0")/setup/target.sh"

# Set-up must not read standard input, which belongs to the command.
{
	use_kernel
	use_vm_tools
	build_modules "${@:-modules}"
} </dev/null
harness harness.shell
