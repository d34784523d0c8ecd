#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Set-up follows what Debian offers, which here is a mirror with doctored package lists.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual
# shellcheck disable=SC2016 # The inner shell expands what is in single quotes.

. "$(dirname "$0")/../host.sh"
unset KVER KSRC KERNEL KDIR
export KATOMIC_CACHE="$SCRATCH/cache" DEBIAN_MIRROR="file:$SCRATCH/mirror" APT_CONFIG="$SCRATCH/apt.conf"
export KATOMIC_OS_RELEASE="$SCRATCH/os-release"
printf 'ID=debian\nVERSION_ID="13"\n' >"$KATOMIC_OS_RELEASE"
echo 'Acquire::AllowInsecureRepositories "true"; Acquire::IndexTargets::deb::Packages::Optional "false";' >"$APT_CONFIG"
command -v apt-get >/dev/null || skip_all "this machine has no apt"

# offer PACKAGE...: every suite of the mirror lists these, and the cache is empty.
offer() {
	rm -rf "$KATOMIC_CACHE"
	for suite in trixie trixie-backports forky sid; do
		mkdir -p "$SCRATCH/mirror/dists/$suite/main/binary-amd64"
		printf 'Package: %s\nVersion: 1\nArchitecture: all\nFilename: none.deb\nSize: 1\n\n' "$@" \
			>"$SCRATCH/mirror/dists/$suite/main/binary-amd64/Packages"
	done
}

cache() { for entry; do mkdir -p "$KATOMIC_CACHE/$entry" && touch "$KATOMIC_CACHE/$entry/.complete"; done; }
# chosen [NAME=VALUE...]
chosen() { with_scripts "read_variables; $*; choose_series; echo \$KVER \$SERIES" 2>"$SCRATCH/said"; }

offer linux-source-6.12 linux-source-7.2 linux-source-7.4 linux-source-7.10
equal "the newest supported series is chosen" "7.4 usual" "$(chosen :)"
check "and named" grep 'using Linux 7.4, which Debian offers' "$SCRATCH/said"
equal "another may be asked for" "7.2 other" "$(chosen KVER=7.2)"
refused "one that is gone gets a list" 'no source of Linux 7.3; it has 7.2 and 7.4 and 7.10\.' make -s -C "$ROOT" run KVER=7.3
cache source/linux-7.3 source/linux-7.2.9-1
equal "a series in the cache wins, and needs no mirror" "7.3 usual" \
	"$(rm -r "$KATOMIC_CACHE/apt" && chosen DEBIAN_MIRROR=file:/nonexistent)"
check "and is named" grep 'using Linux 7.3, which is in the cache' "$SCRATCH/said"
tool make 'echo "1 passed, 0 failed, 0 skipped"'
equal "make test-all takes the others that there are" "7.2 7.4 7.10" \
	"$(PATH=$SCRATCH/bin:$PATH bash "$ROOT/scripts/targets/test-all.sh" 2>&1 | sed -n 's/^# make test .*KVER=//p' | xargs)"
older() { PATH=$SCRATCH/bin:$PATH bash "$ROOT/.ci/run" 2>&1 | grep -oE 'test PROFILE=rt( KVER=\S+)?|no older series' | uniq | xargs; }
equal "CI takes the oldest for PREEMPT_RT" "test PROFILE=rt KVER=7.2" "$(older)"
offer linux-source-6.12 linux-source-7.3
equal "if there is only one, it says so and goes on" "no older series test PROFILE=rt" "$(older)"
rm "$SCRATCH/bin/make"

offer linux-source-7.9 linux-source-7.10
equal "if all are newer, the oldest is tried" "7.9 usual" "$(chosen :)"
offer linux-source-6.12
refused "if all are too old, it says so" 'offers no source of Linux 6.18 or later. KSRC=' make -s -C "$ROOT" run

offer linux-headers-6.12.9+deb13-amd64 linux-headers-7.4.9+deb13-amd64 linux-headers-7.4.10+deb13-amd64 \
	linux-headers-7.2.1+deb13-rt-amd64 linux-headers-7.2.1+deb13-amd64
equal "Debian's own kernel is chosen likewise" 7.4.10+deb13-amd64 \
	"$(with_scripts 'read_variables; KERNEL=debian; choose_series; with_trixie amd64 resolve_release ""' 2>/dev/null)"
equal "for each flavour" "7.2 usual" "$(chosen KERNEL=debian RELEASE=rt)"
refused "a series that is gone gets a list" 'no kernel of Linux 7.3; it has 7.2 and 7.4\.' \
	make -s -C "$ROOT" run KERNEL=debian KVER=7.3
refused "so does a release" 'no kernel for RELEASE=7.3.4.* 7.4.10\+deb13-amd64' \
	make -s -C "$ROOT" run KERNEL=debian RELEASE=7.3.4+deb13-amd64

refused "a compiler that is gone is named" 'no longer offers rustc.*RUSTC=' with_scripts 'cached "$CACHE/rust" unpack_rust'
refused "so is QEMU" 'no longer offers qemu-system-x86.*Put a qemu-system-x86_64' \
	with_scripts 'cached "$CACHE/qemu" unpack_qemu qemu-system-x86_64 qemu-system-x86'
refused "and herd7" 'no longer offers herdtools7.*Put a herd7' with_scripts 'cached "$CACHE/herd" unpack_herd'
check "which is looked for in a second suite" [ -e "$KATOMIC_CACHE/apt/sid-amd64/updated" ]

# elsewhere NAME ARGUMENT...: on a system that set-up does not support, make must stop at once and
# list the alternatives.
elsewhere() {
	name=$1
	shift
	rm -rf "$KATOMIC_CACHE"
	refused "$name: set-up stops" 'needs Debian 12 or 13 on x86-64' make -s -C "$ROOT" run "$@"
	equal "it names what works" 4 "$(grep -cE 'make KDIR=|add KSRC=|clang.* rustc .*qemu|container' "$SCRATCH/output")"
	check "and has downloaded nothing" [ ! -e "$KATOMIC_CACHE" ]
}
tool uname 'echo aarch64'
elsewhere "Debian on arm64" PATH="$SCRATCH/bin:$PATH"
printf 'ID=ubuntu\nID_LIKE=debian\nVERSION_ID="26.04"\n' >"$KATOMIC_OS_RELEASE"
elsewhere Ubuntu
elsewhere "Ubuntu, with KERNEL=debian" KERNEL=debian
finish
