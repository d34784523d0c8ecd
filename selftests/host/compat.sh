#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Every file of src/compat/ compiles. One is only for kernels that lack some atomic types, and Debian
# offers none of those, so this makes their probe fail.
# only: arch=x86_64 profile=default backend=native kernel=test

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
# shellcheck disable=SC2016 # make expands it.
echo 'include $(KATOMIC)/scripts/Kbuild.katomic' >Kbuild

# shellcheck disable=SC2016 # The script expands it.
tool older-rustc 'case "$*" in *--cfg=all_atomic_types*probes.rs) exit 1 ;; esac; exec rustc "$@"'
check "the library compiles for a kernel without them" \
	"$ROOT/scripts/kbuild.sh" "$KDIR" . -s -j2 RUSTC="$SCRATCH/bin/older-rustc" KATOMIC_LINTS=y .katomic/lib.o
equal "with no warning" "" "$(cat output; grep all_atomic_types .katomic/features)"
equal "every file took part" "" "$(for file in "$ROOT"/src/compat/*.rs; do
	grep -qF "src/compat/${file##*/}" .katomic/.lib.o.cmd .katomic/.features.cmd || echo "$file"
done)"
finish
