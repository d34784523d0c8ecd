#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# On arm64, the kernel patches the module to use the atomics that the CPU has: LSE or LL/SC.
# only: arch=arm64 backend=native

. "$(dirname "$0")/lib.sh"
need_runner "say which variant the CPU should have"

kernel_log >/dev/null
load katomic_test suite=patching
kernel_log >"$SCRATCH/log"
variant=$(sed -n 's/.*patched in: //p' "$SCRATCH/log")
echo "# patched in: $variant"
case $BOARD in
lse) equal "a CPU with LSE, at EL2" "LSE, tpidr_el2" "$variant" ;;
*) equal "a CPU without LSE, at EL1" "LL/SC, tpidr_el1" "$variant" ;;
esac
finish
