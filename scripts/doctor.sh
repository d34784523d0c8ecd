#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Says what stands in the way of building against $KDIR, or of the VM. Changes nothing.

. "$(dirname "$0")/lib/common.sh"
. "$ROOT/scripts/lib/checks.sh"

problems=0

# examine WHAT CHECK...: a check that fails has said why.
examine() {
	local what=$1
	shift
	if ("$@"); then echo "ok: $what"; else problems=$((problems + 1)); fi
}

check_qemu() {
	have qemu-system-x86_64 || [[ -e $CACHE/tools/qemu-system-x86/.complete ]] ||
		die "there is no QEMU (qemu-system-x86_64) for the VM. Install it; on Debian 'make run' does."
}

check_disk() {
	compgen -G "$CACHE/kernel/*/.complete" >/dev/null || need_disk "$FIRST_RUN_MIB" "a kernel build"
}

check_own_kernel() {
	if have katomic-sandbox && [[ ! ${KATOMIC_SANDBOX:-} ]]; then
		katomic-sandbox "$0" --build-only
	else
		check_build
	fi
}

if [[ ${KDIR:-} ]]; then
	KDIR=$(realpath -m "$(trim "$KDIR")")
	[[ $* != --build-only ]] || { check_build && exit; }
	examine "modules can be built against $KDIR" check_own_kernel
else
	examine "Kbuild can take katomic's path" check_path "katomic's folder" "$ROOT"
	examine "Kbuild can take the cache's path" check_path "the cache (KATOMIC_CACHE)" "$CACHE"
	KDIR=/lib/modules/$(uname -r)/build
	if reason=$(check_build 2>&1); then
		echo "ok: modules can be built for the running kernel"
	else
		echo "note: not for the running kernel, which 'make run' does not need: ${reason#katomic: }"
	fi
fi
examine "QEMU is installed" check_qemu
examine "the cache has room for a test kernel, or has one" check_disk
((problems == 0))
