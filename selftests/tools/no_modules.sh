#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Built-in drivers work in a kernel that cannot load modules. That takes a whole kernel build.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual
# group: slow
# timeout: 3600

. "$(dirname "$0")/../host.sh"
. "$ROOT/selftests/built_in/tree.sh"
unset KATOMIC

make_tree
mkdir "$out"
sed 's/^CONFIG_MODULES=y/# CONFIG_MODULES is not set/' "$KDIR/.config" >"$out/.config"
build olddefconfig >/dev/null
build "${ARCH_IMAGE##*/}" >"$SCRATCH/output" || give_up "the kernel builds" "$(cat "$SCRATCH/output")"
check "the kernel has no modules" [ ! -e "$out/include/config/MODULES" ]

unloading() { llvm-nm -C "$@" | grep -cE 'katomic_watch_unload$|owner::unload$|finish_all|flush_borrowed'; }
equal "and no code for unloading" 0 "$(unloading "$out/vmlinux")"
"$ROOT/scripts/targets/build.sh" samples/test_local.ko 2>/dev/null
check "control: a module has such code" [ "$(unloading "$MODULES/test_local.ko")" -gt 0 ]
boot rounds
finish
