#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Writes the release tarball in the current folder. The same files give the same bytes.

. "$(dirname "$0")/../lib/common.sh"
name=katomic-$(<"$ROOT/VERSION")

pack() {
	source_files | tar -C "$ROOT" -c -T - --transform "s,^,$name/," --owner=0 --group=0 --numeric-owner \
		--mode=u+w,go-w,a+rX --mtime="@${SOURCE_DATE_EPOCH:-$(source_date)}" | gzip -9n
}

write_whole "$name.tar.gz" pack
say "wrote $name.tar.gz"
