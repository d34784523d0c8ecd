#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Removes what was built in this folder. The cache stays.

. "$(dirname "$0")/../lib/common.sh"
rm -rf "$ROOT/build" "$ROOT/rust-project.json"
find_outputs -exec rm -rf {} +
