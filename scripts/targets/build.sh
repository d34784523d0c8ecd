#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# build.sh GOAL: builds for a kernel that this project sets up.

. "$(dirname "$0")/../setup/target.sh"
use_kernel
case $1 in
modules_install)
	build_modules modules
	sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$BUILD" modules_install
	;;
modules | *.ko)
	build_modules "$1"
	say "the modules are in $MODULES"
	;;
*)
	build_modules "$1"
	say "wrote $BUILD/$1"
	;;
esac
