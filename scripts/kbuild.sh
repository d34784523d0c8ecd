#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# kbuild.sh KDIR DIR [ARGUMENT...]: runs Kbuild on the modules in DIR with the toolchain that built
# the kernel, and explains a failure. Installs nothing.

if [ $# -lt 2 ]; then
	echo "katomic: usage: $0 KDIR DIR [ARGUMENT...]" >&2
	exit 1
fi
# The compilers for Debian's kernel exist only inside a sandbox, so this enters it if it is set up.
if [ -z "${KATOMIC_SANDBOX:-}" ] && command -v katomic-sandbox >/dev/null; then
	exec katomic-sandbox sh "$0" "$@"
fi

katomic_kernel=$1 katomic_module=$(realpath -- "$2") || exit
shift 2
exec make --no-print-directory -f "$(dirname -- "$0")/kbuild.mk" \
	KDIR="$katomic_kernel" katomic-module="$katomic_module" "$@"
