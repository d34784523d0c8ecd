#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Without SMP the virt_ barriers still order the CPU. The library is compiled as if the option were off.
# only: profile=default backend=native kernel=test

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
# shellcheck disable=SC2016 # make expands it.
printf '%s\n' 'include $(KATOMIC)/scripts/Kbuild.katomic' 'always-y += user.rust.o' \
	'RUSTFLAGS_user.rust.o += -Zmerge-functions=disabled' >Kbuild

case $TARGET_ARCH in
x86_64) full='lock|mfence' loads='' stores='' ;;
arm64) full='dmb.ish$' loads='dmb.ish(ld)?$' stores='dmb.ish(st)?$' ;;
riscv64) full='fence.rw, rw' loads='fence.rw?, r' stores='fence.r?w, r?w' ;;
esac
cat >calls <<EOF
virt_mb() $full
virt_mb__before_atomic() $full
virt_mb__after_atomic() $full
v.virt_store_mb(1) $full
virt_rmb() $loads
v.virt_load_acquire() $loads
virt_wmb() $stores
v.virt_store_release(1) $stores
EOF
name() { echo "probe_$1" | tr -cd 'a-z_'; }
{
	echo '//! The barriers.
#![allow(non_snake_case, unused_variables)]
use katomic::{atomic::Atomic, barrier::*};'
	for call in $(cut -d' ' -f1 calls) 'smp_mb()'; do
		echo "#[no_mangle] extern \"C\" fn $(name "$call")(v: &Atomic<i32>) { $call; }"
	done
} >user.rs

rustc_without 'CONFIG_SMP\b'
check "it compiles" "$ROOT/scripts/kbuild.sh" "$KDIR" . -s -j2 RUSTC="$SCRATCH/bin/edited-rustc" user.rust.o
code() { llvm-objdump -d --disassemble-symbols="$(name "$1")" user.rust.o; }
while read -r call barrier; do
	[ -z "$barrier" ] || equal "$call has its barrier" 1 "$(code "$call" | grep -cEm 1 "$barrier")"
done <calls
equal "control: smp_mb() has none" "1 0" "$(code 'smp_mb()' | grep -c '>:$') $(code 'smp_mb()' | grep -cE "$full")"
finish
