#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make prove` fails when the library's source has a barrier weakened, or one that it does not know.
# only: profile=default backend=native kernel=test kver=7.3
# runs: by name

. "$(dirname "$0")/../host.sh"
copy=$SCRATCH/katomic
mkdir "$copy"
(cd "$ROOT" && cp -r Kbuild Makefile README.md VERSION bench docs kconfig samples scripts selftests src "$copy")

# shellcheck disable=SC2016 # The dollar is the assembler's.
case $TARGET_ARCH in
x86_64) edit='s/"lock addl $0, -4(%rsp)"/"addl $0, -4(%rsp)"/; s/fn rmb() {/& unsafe { asm!("cmc") };/' ;;
arm64) edit='s/quiet!("dmb ish")/quiet!("dmb ishst")/; s/quiet!("dmb ishld")/quiet!("isb")/' ;;
riscv64) edit='s/quiet!("fence rw, rw")/quiet!("fence rw, w")/; s/quiet!("fence r, r")/quiet!("fence.i")/' ;;
esac
sed -i "$edit" "$copy/src/arch/$TARGET_ARCH/mod.rs"

refused "a weakened smp_mb fails" '^smp_mb +FAIL: the model allows between a store and a load' \
	make -s -C "$copy" prove OP=smp_mb
cp "$SCRATCH/output" "$SCRATCH/log"
check "the failure shows the outcome" grep '^Observation .* Sometimes' "$SCRATCH/log"
refused "an unknown instruction fails" '^smp_rmb +FAIL: the translation does not know' \
	make -s -C "$copy" prove OP=smp_rmb
finish
