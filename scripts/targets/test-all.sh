#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Runs the proofs, and the selftests on every configuration that the project supports.

here=$(dirname "$0")
series=$(bash -c '. "$0/../setup/target.sh"; list_series' "$here") || exit
mapfile -t others < <(sed '/\*/d; s/^/test TESTS=library,tools KVER=/' <<<"$series")

all=TESTS=library,tools
exec bash "$here/matrix.sh" \
	'prove ARCH='{x86_64,arm64,riscv64} \
	"test $all SOAK=1 "{ARCH={arm64,riscv64},BACKEND=generic,PROFILE={default,debug,rt,up}} \
	'test TESTS=slow ARCH='{x86_64,arm64,riscv64} \
	"test $all PROFILE=hardened ARCH="{x86_64,arm64} \
	'test KCONFIG=kconfig/production.config TESTS=isolation,lockdown,signatures,suspend' \
	"test $all KERNEL=debian" "${others[@]}" "test $all KERNEL=debian RELEASE=rt"
