#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Runs $CMD in the VM and exits with its status, or opens a shell there.

. "$(dirname "$0")/setup/target.sh"

# Whether $CMD runs only plain commands, and does not name our modules. A script or any other program
# might read $MODULES, so for those they are built.
cannot_use_modules() {
	local plain='cat|cd|dmesg|echo|false|grep|head|insmod|ls|lsmod|modinfo|nproc|rmmod|set|sleep|tail|true|uname|wc'
	[[ ${CMD:-} && $CMD != *MODULES* && $CMD != *"${BUILD##*/}"* && $CMD != *build/* ]] &&
		[[ $TARGET_ARCH == x86_64 ]] &&
		! tr ';&|()`' '\n' <<<"${CMD//[0-9]>&[0-9]/}" | grep -vE "^\s*(($plain)(\s.*)?)?$" >/dev/null
}

# Set-up must not read standard input, which belongs to the command.
{
	use_kernel
	use_vm_tools
	mkdir -p "$MODULES"
	cannot_use_modules || build_modules
} </dev/null
harness harness.shell
