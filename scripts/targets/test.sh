#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Runs the selftests that $TESTS selects.

. "$(dirname "$0")/../setup/target.sh"
use_kernel
use_vm_tools
build_modules KATOMIC_SELFTESTS=y
harness harness.runner
