#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Builds the API reference, and fails on any warning.

. "$(dirname "$0")/../setup/target.sh"
use_own_or_test_kernel
output=$(output_folder)/rustdoc
MO=$output sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$ROOT/scripts/targets/rustdoc" -s modules
say "open $output/html/katomic/index.html"
