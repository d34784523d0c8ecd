#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Runs the proofs, and the selftests on every configuration that the project supports.

here=$(dirname "$0")
series=$(bash -c '. "$0/../setup/target.sh"; list_series' "$here") || exit
mapfile -t others < <(sed '/\*/d; s/^/test TESTS=library,tools KVER=/' <<<"$series")

all=TESTS=library,tools
steps=()
ROOT=$here/../..
. "$ROOT/scripts/lib/architecture.sh"
for name in $(architectures); do
	describe "$name"
	# An architecture with a back end of its own has the checkers' descriptions too.
	[[ ! -e $ROOT/scripts/architectures/$name/codegen.py ]] ||
		steps+=({codegen,prove}" ARCH=$name" "test TESTS=slow ARCH=$name")
	[[ $ARCH_DEBIAN ]] || steps+=("modules ARCH=$name")
	for profile in ${ARCH_DEBIAN:+$ARCH_PROFILES}; do
		steps+=("test $all SOAK=1 ARCH=$name PROFILE=$profile")
	done
done

exec bash "$here/matrix.sh" "${steps[@]}" "test $all SOAK=1 BACKEND=generic" \
	'test ARCH=arm KCONFIG=kconfig/arm-'{thumb2,v6}.config \
	'test KCONFIG=kconfig/production.config TESTS=isolation,lockdown,signatures,suspend' \
	"test $all KERNEL=debian" "${others[@]}" "test $all KERNEL=debian RELEASE=rt"
