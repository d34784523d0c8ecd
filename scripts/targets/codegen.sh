#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Compares the machine code of each operation with C's, or shows the one that $OP names.

. "$(dirname "$0")/../setup/target.sh"
read_variables
[[ $BACKEND-$PROFILE-$KERNEL =~ ^native-(default|hardened)-test$ ]] ||
	die "codegen is for the native back ends on the default and hardened test kernels."
use_kernel
build_modules KATOMIC_SELFTESTS=y selftests/twins/{katomic_twins.ko,probes.rust.o}
harness codegen.main
