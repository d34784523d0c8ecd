#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# build.sh modules|modules_install: builds for a kernel that this project sets up.

. "$(dirname "$0")/../setup/target.sh"
use_kernel
build_modules
if [[ $1 == modules_install ]]; then
	sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$BUILD" modules_install
else
	say "the modules are in $MODULES"
fi
