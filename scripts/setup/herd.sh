# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Provides herd7. Only Debian's testing suite has it, so it comes with that suite's C library.

forky_sources() { echo "$(debian_mirror) forky"; }

unpack_herd() {
	local usr=$1/root/usr
	say "unpacking herdtools7 into $1; nothing is installed"
	rm -rf "${1:?}/root"
	with_release forky amd64 unpack_packages "$1/root" herdtools7 libc6 libgmp10
	find "$usr/bin" -type f ! -name herd7 -delete
	write_loader "$1" herd7 "-set-libdir $usr/share/herdtools7/herd"
}

use_herd() {
	if [[ $(debian_version) != 1[23] ]]; then
		need_packages :herd7
	else
		cached "$CACHE/tools/herd" unpack_herd
		export PATH=$CACHE/tools/herd/bin:$PATH
	fi
}
