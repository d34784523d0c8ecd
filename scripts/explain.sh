#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# explain.sh KDIR DIR [GOAL...]: says why Kbuild failed on DIR, if the cause is in the kernel or the
# tools. The environment holds the variables that Kbuild was given.

. "$(dirname "$0")/lib/common.sh"
. "$ROOT/scripts/lib/checks.sh"

KDIR=$1 module=$2
shift 2
check_kernel_folder
check_path "katomic's folder" "$ROOT"
check_path "the module's folder" "$module"
check_path MO "${MO:-}"
[[ -w $module || ${MO:-} || $* == modules_install ]] ||
	die "$module is read-only. Add MO=<a folder for the output>."
[[ $* != *modules_install* ]] || check_path INSTALL_MOD_PATH "${INSTALL_MOD_PATH:-}"
# These need no compiler.
[[ ! $* =~ ^(clean|modules_install)$ ]] || exit 0
check_kernel
check_rust
check_tools
note=$(untested_note "$(kernel_release)")
[[ ! $note ]] || die "$note"
