#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Removes what was built in this folder. The cache stays.

. "$(dirname "$0")/../lib/common.sh"
output=$(output_folder)
[[ $CACHE/ != "$output"/* ]] || die "the cache is inside $output, so nothing was removed."
rm -rf "$output" "$ROOT/rust-project.json"
find_outputs -exec rm -rf {} +
