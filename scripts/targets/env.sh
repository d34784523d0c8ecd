#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Prints the exports that build any module against the chosen kernel.

. "$(dirname "$0")/../setup/target.sh"
use_kernel

printf 'export %s=%q\n' KATOMIC "$ROOT" KDIR "$KDIR" KSRC "$KSRC" ARCH "$ARCH" PATH "$PATH" \
	LLVM "${LLVM:-}"
[[ ! ${KATOMIC_RUSTC:-} ]] || printf 'export KATOMIC_RUSTC=%q\n' "$KATOMIC_RUSTC"
[[ ! ${LIBCLANG_PATH:-} ]] || printf 'export LIBCLANG_PATH=%q\n' "$LIBCLANG_PATH"
