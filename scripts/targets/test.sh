#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Runs the selftests that $TESTS selects, and builds only the modules that those load.

. "$(dirname "$0")/../setup/target.sh"
use_kernel
use_vm_tools
# shellcheck disable=SC2016 # make expands it.
ASSEMBLY=$(make -s -f "$KDIR/include/config/auto.conf" -f "$ROOT/scripts/lib/backend.mk" \
	--eval='ask: ; @echo $(if $(filter generic,$(katomic-backend)),no,yes)' ask)
export ASSEMBLY
goals=$(harness harness.catalog)
mkdir -p "$MODULES"
# shellcheck disable=SC2086 # One word for each module.
[[ ! $goals ]] || build_modules KATOMIC_SELFTESTS=y $goals
harness harness.runner
