#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# module.sh test|rust-analyzer: runs that target of the template's Makefile for the module in the
# current folder. It writes nothing into katomic's folder, and builds none of katomic's own modules.

. "$(dirname "$0")/setup/target.sh"

# Kbuild writes beside the sources, and test.sh looks there for the module. So a folder that the user
# may not write to is tested in a copy.
enter_copy() {
	local copy
	copy=$CACHE/module/$(digest <<<"$PWD")
	say "$PWD is read-only, so the module is built and tested in $copy"
	locked "$copy" rm -rf "$copy"
	cp -R . "$copy"
	chmod -R u+w "$copy"
	cd "$copy"
}

case ${1:-} in
test)
	[[ -f test.sh ]] || die "there is no test.sh in $PWD to run in the VM."
	read_variables
	[[ $TARGET_ARCH == x86_64 ]] || die "only an x86-64 guest sees the module's folder."
	{
		use_kernel
		use_vm_tools
		[[ -w . && (! -e .katomic || -w .katomic) ]] || enter_copy
		add_debug_information
		sh "$ROOT/scripts/kbuild.sh" "$KDIR" . -s -j"$JOBS" modules >&2
	} </dev/null
	export BUILD=$PWD/.katomic/vm MODULES=$PWD CMD='sh test.sh'
	mkdir -p "$BUILD"
	harness harness.shell </dev/null
	;;
rust-analyzer)
	use_own_or_test_kernel
	write_rust_project "$PWD" "$PWD/.katomic/rust-analyzer"
	;;
*) die "usage: $0 test|rust-analyzer" ;;
esac
