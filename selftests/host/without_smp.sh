#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Without SMP the barriers for a hypervisor or a device are still CPU barriers, and the others are
# compiler barriers. The library is compiled as if CONFIG_SMP were off.
# only: profile=default assembly=yes kernel=test

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
# shellcheck disable=SC2016 # make expands it.
printf '%s\n' 'include $(KATOMIC)/scripts/Kbuild.katomic' 'always-y += user.rust.o' \
	'RUSTFLAGS_user.rust.o += -Zmerge-functions=disabled --emit=llvm-ir=$(obj)/user.ll' >Kbuild

# Patterns for a function's instructions on one line. The operand is in the first argument's register.
case $TARGET_ARCH in
x86_64) full='(lock|mfence)' loads='' stores='' access='\(%rdi\)' ;;
arm) full='dmb ish;' loads='dmb ish;' stores='dmb ish(st)?;' access='\[r0\]' ;;
arm64) full='dmb ish;' loads='dmb ish(ld)?;' stores='dmb ish(st)?;' access='\[x0\]' ;;
riscv64) full='fence rw, rw' loads='fence rw?, r' stores='fence r?w, r?w' access='\(a0\)' ;;
esac
case $TARGET_ARCH in
x86_64) set -- mfence lfence sfence mfence '' '' ;;
arm) set -- 'dsb sy' 'dsb sy' 'dsb st' 'dsb sy' 'dmb osh;' 'dmb oshst' ;;
arm64) set -- 'dsb sy' 'dsb ld' 'dsb st' 'dmb osh;' 'dmb oshld' 'dmb oshst' ;;
riscv64) set -- 'fence;' 'fence ir, ir' 'fence ow, ow' 'fence;' 'fence ir, ir' 'fence ow, ow' ;;
esac
cat >calls <<EOF
mb() $1
rmb() $2
wmb() $3
dma_mb() $4
dma_rmb() $5
dma_wmb() $6
virt_mb() $full
virt_mb__before_atomic() $full
virt_mb__after_atomic() $full
v.virt_store_mb(1) $access.*$full
virt_rmb() $loads
v.virt_load_acquire() ${loads:+$access.*$loads}
virt_wmb() $stores
v.virt_store_release(1) ${stores:+$stores.*$access}
EOF
compiler_only='smp_mb() smp_rmb() smp_wmb() smp_mb__before_atomic() smp_mb__after_atomic()
	smp_mb__after_spinlock() smp_acquire__after_ctrl_dep() v.store_mb(1) v.load(Acquire) v.store(1,Release)'
name() { echo "probe_$1" | tr -cd 'A-Za-z_'; }
{
	echo '//! The barriers.
#![allow(non_snake_case, unused_variables)]
use katomic::{atomic::*, barrier::*};'
	for call in $(cut -d' ' -f1 calls) $compiler_only 'v.load(Relaxed)'; do
		echo "#[no_mangle] extern \"C\" fn $(name "$call")(v: &Atomic<i32>) { $call; }"
	done
} >user.rs

rustc_without 'CONFIG_SMP\b'
check "it compiles" "$ROOT/scripts/kbuild.sh" "$KDIR" . -s -j2 RUSTC="$SCRATCH/bin/edited-rustc" user.rust.o
# Rust's objects for Arm are marked as ARMv6, which has no `dmb`.
[ "$TARGET_ARCH" != arm ] || triple=--triple=armv7a
code() { llvm-objdump -d ${triple:+"$triple"} --disassemble-symbols="$(name "$1")" user.rust.o | tr '\t\n' ' ;'; }
while read -r call barrier; do
	[ -z "$barrier" ] || equal "$call has its barrier" 1 "$(code "$call" | grep -cE "$barrier")"
done <calls
equal "control: smp_mb() has none" "1 0" "$(code 'smp_mb()' | grep -c '>:;') $(code 'smp_mb()' | grep -cE "$full")"

clobbers() { sed -n "/^define.*@$(name "$1")(/,/^}/p" user.ll | grep -cm 1 'asm sideeffect.*~{memory}'; }
for call in $compiler_only 'dma_rmb()' 'dma_wmb()'; do
	equal "$call restrains the compiler" 1 "$(clobbers "$call")"
done
equal "control: a relaxed load does not" 0 "$(clobbers 'v.load(Relaxed)')"
finish
