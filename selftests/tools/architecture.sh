#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The template works out the kernel's architecture and compiler by itself.
# only: profile=default backend=native kernel=test series=usual

. "$(dirname "$0")/../host.sh"
cp -r "$ROOT/samples/standalone" "$SCRATCH/module"

check "it builds with only KATOMIC and KDIR" env -i PATH="$PATH" LIBCLANG_PATH="${LIBCLANG_PATH:-}" \
	make -s -j2 -C "$SCRATCH/module" KATOMIC="$ROOT" KDIR="$KDIR"
equal "with no warning but rustc's about the kernel's CPU features" "" "$(warnings_in "$SCRATCH/output")"
machine() { llvm-readelf -h "$1" | grep -E 'Class:|Data:|Machine:' | xargs; }
equal "for the kernel's machine" "$(machine "$KDIR/vmlinux")" "$(machine "$SCRATCH/module/hello_katomic.ko")"
finish
