#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Has herd7 check each operation's machine code, and each type's protocol, against the kernel's
# memory model.

. "$(dirname "$0")/../setup/target.sh"
read_variables
[[ $BACKEND-$PROFILE-$KERNEL == native-default-test ]] ||
	die "prove is for the native back ends on the default test kernels."
types='^types(/|$)'
[[ ${OP:-} =~ $types || -f $ROOT/scripts/architectures/$TARGET_ARCH/prove.py ]] ||
	die "prove is for the native back ends, and ARCH=$TARGET_ARCH calls the kernel's C."
use_kernel
use_herd
use_python_tools unicorn==2.1.4
# The types are read from the source.
[[ ${OP:-} =~ $types ]] ||
	build_modules KATOMIC_SELFTESTS=y selftests/twins/katomic_twins.ko
harness prove.main
