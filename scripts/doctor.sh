#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Says what stands in the way of building against $KDIR, or of the VM. Changes nothing.

. "$(dirname "$0")/lib/common.sh"

problems=0

# examine WHAT CHECK...: runs CHECK and counts a failure. A check that fails prints its own message.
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

# Builds the template in a scratch folder. If explain.sh does not know the cause of a failure, this
# quotes the failing tool's own error.
try_build() (
	check_path "katomic's folder" "$ROOT"
	scratch=$(mktemp -d) || die "there is no scratch folder for a trial build. Check TMPDIR."
	trap 'rm -rf "$scratch"' EXIT
	cp "$ROOT"/samples/standalone/{Kbuild,hello_katomic.rs} "$scratch"
	log=$(LC_ALL=C sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$scratch" -s -j"$(nproc)" MO= modules 2>&1) && exit
	grep -v 'has been tested on' <<<"$log" | grep -m 1 '^katomic: ' >&2 && exit 1
	die "a trial build failed: $(grep -iE -m 1 'error|\*\*\*|not found|no such|denied|panicked' <<<"$log" ||
		tail -n 1 <<<"$log")$(sed -n 's/^katomic:\( .*has been tested on\)/\1/p' <<<"$log")"
)

if [[ ${KDIR:-} ]]; then
	examine "a module builds against $(trim "$KDIR")" try_build
else
	examine "Kbuild can take katomic's path" check_path "katomic's folder" "$ROOT"
	examine "Kbuild can take the cache's path" check_path "the cache (KATOMIC_CACHE)" "$CACHE"
	KDIR=/lib/modules/$(uname -r)/build
	if reason=$(try_build 2>&1); then
		echo "ok: a module builds for the running kernel"
	else
		echo "note: no module builds for the running kernel, but 'make run' does not need that: ${reason#katomic: }"
	fi
fi
examine "QEMU is installed" check_qemu
examine "the cache has room for a test kernel, or has one" check_disk
((problems == 0))
