#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Writes rust-project.json for katomic's own folder.

. "$(dirname "$0")/../setup/target.sh"
use_own_or_test_kernel
write_rust_project "$ROOT" "$(output_folder)/rust-analyzer"
