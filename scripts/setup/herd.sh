# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Provides herd7. Debian's stable releases lack it, so it is unpacked from a later suite, together
# with that suite's C library.

unpack_herd() {
	local usr=$1/root/usr suite=forky
	local -x ADVICE="Put a herd7 of your own on PATH."
	say "unpacking herdtools7 into $1; nothing is installed"
	rm -rf "${1:?}/root"
	# A package can leave the testing suite for a while.
	with_release forky amd64 is_offered herdtools7 || suite=sid
	with_release $suite amd64 unpack_packages "$1/root" herdtools7 libc6 libgmp10
	find "$usr/bin" -type f ! -name herd7 -delete
	write_loader "$1" herd7 "-set-libdir $usr/share/herdtools7/herd"
}

use_herd() {
	if [[ $(debian_version) != 1[23] ]]; then
		need_packages :herd7
	elif [[ -e $CACHE/tools/herd/.complete ]] || ! have herd7; then
		cached "$CACHE/tools/herd" unpack_herd
		export PATH=$CACHE/tools/herd/bin:$PATH
	fi
}
