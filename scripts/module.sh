#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# module.sh test|rust-analyzer: runs that target of the template's Makefile for the module in the
# current folder. It writes nothing into katomic's folder, and builds none of katomic's own modules.

. "$(dirname "$0")/setup/target.sh"

case ${1:-} in
test)
	[[ -f test.sh ]] || die "there is no test.sh in $PWD to run in the VM."
	read_variables
	[[ $TARGET_ARCH == x86_64 ]] || die "only an x86-64 guest sees the module's folder."
	{
		use_kernel
		use_vm_tools
		sh "$ROOT/scripts/kbuild.sh" "$KDIR" . -s -j"$JOBS" modules >&2
	} </dev/null
	export BUILD=$CACHE/vm MODULES=$PWD CMD='sh test.sh'
	mkdir -p "$BUILD"
	harness harness.shell </dev/null
	;;
rust-analyzer)
	use_own_or_test_kernel
	write_rust_project "$PWD" "$PWD/.katomic/rust-analyzer"
	;;
*) die "usage: $0 test|rust-analyzer" ;;
esac
