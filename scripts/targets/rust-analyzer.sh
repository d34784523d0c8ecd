#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Writes rust-project.json: the kernel's description of its crates, with ours added.

. "$(dirname "$0")/../setup/target.sh"
use_own_or_test_kernel
# The project that rustdoc uses has no module, and generates the bindings that the library includes.
out=$ROOT/build/rust-analyzer
MO=$out sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$ROOT/scripts/targets/rustdoc" -s .katomic/lib.o rust-analyzer
python3 -B "$ROOT/scripts/targets/rust_project.py" "$out" >"$ROOT/rust-project.json"
say "wrote $ROOT/rust-project.json"
