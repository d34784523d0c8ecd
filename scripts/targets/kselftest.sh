#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# kselftest.sh GOAL: builds the test modules, and runs a goal of kselftest's lib.mk on selftests/.

. "$(dirname "$0")/../setup/target.sh"

output=$(output_folder)
if [[ $1 == clean ]]; then
	exec rm -rf "$output"/*/kselftest "$output/kselftest_install"
fi
tree=$(absolute "$(trim "${INSTALL_PATH:-${KSFT_INSTALL_PATH:-$output/kselftest_install}}")")
check_path INSTALL_PATH "$tree"

use_own_or_test_kernel
check_kernel_folder
lib=${KSRC:-$(kernel_source)}/tools/testing/selftests
[[ -f $lib/lib.mk ]] || die "there is no $lib/lib.mk, which headers packages omit. Set KSRC to a Linux source tree."
need_packages rsync:rsync
[[ $1 == emit_tests ]] || build_modules KATOMIC_SELFTESTS=y modules

forget_stock_compilers
mkdir -p "$BUILD/kselftest"
# LLVM is cleared because lib.mk refuses it for some architectures, and nothing is compiled here.
make -s -C "$ROOT/selftests" KATOMIC_KSELFTEST="$lib" OUTPUT="$BUILD/kselftest" COLLECTION=katomic LLVM= \
	INSTALL_PATH="$tree/katomic" MODULES="$MODULES" KERNELRELEASE="$(kernel_release)" "$1"
[[ $1 != install ]] || say "as root on Linux $(kernel_release), run $tree/run_kselftest.sh"
