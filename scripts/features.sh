#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# features.sh PROBES RUSTC ARGUMENT...: prints a --cfg for each probe in the file PROBES that this
# command can compile.

probes=$1
shift
names=$(sed -n 's/^#\[cfg(\(.*\))\]$/\1/p' "$probes")

# The newest kernels have every feature, so first try all the probes in one run of rustc.
# shellcheck disable=SC2046,SC2086 # Each name must become a separate word.
if "$@" $(printf -- '--cfg=%s\n' $names) "$probes" 2>/dev/null; then
	printf -- '--cfg=katomic_has_%s\n' $names
	exit
fi
"$@" "$probes" || exit
for name in $names; do
	if "$@" --cfg="$name" "$probes" 2>/dev/null; then echo "--cfg=katomic_has_$name"; fi
done
