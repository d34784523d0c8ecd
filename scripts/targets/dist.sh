#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Writes the release tarball in the current folder. The same files give the same bytes.

. "$(dirname "$0")/../lib/common.sh"
name=katomic-$(<"$ROOT/VERSION")
source_files | tar -C "$ROOT" -c -T - --transform "s,^,$name/," --owner=0 --group=0 --numeric-owner \
	--mode=u+w,go-w,a+rX --mtime="@${SOURCE_DATE_EPOCH:-$(git -C "$ROOT" log -1 --format=%ct 2>/dev/null ||
		stat -c %Y "$ROOT/VERSION")}" | gzip -9n >"$name.tar.gz"
say "wrote $name.tar.gz"
