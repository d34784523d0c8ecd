#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Runs the proofs, and the selftests on every configuration that the project supports.

here=$(dirname "$0")

# Prints a step for each kernel series that Debian offers or the cache has, except the default one.
other_series() (
	. "$here/../setup/target.sh"
	read_variables
	need_debian_host
	KERNEL=test KVER=
	choose_series
	{ cached_series && offered_series; } | usable_series | sed "/^$KVER\$/d; s/^/test KVER=/"
)

others=$(other_series) || exit
steps=()
[[ ! $others ]] || mapfile -t steps <<<"$others"
exec bash "$here/matrix.sh" \
	'prove ARCH='{x86_64,arm64,riscv64} \
	'test ARCH='{arm64,riscv64} 'test BACKEND=generic' 'test PROFILE='{default,debug,rt,up} \
	'test TESTS=command,dkms,kselftest,weakened' 'test ARCH='{arm64,riscv64}' TESTS=command,weakened' \
	'test PROFILE=hardened ARCH='{x86_64,arm64} \
	'test KCONFIG=kconfig/production.config TESTS=isolation,lockdown,signatures,suspend' \
	'test KERNEL=debian' "${steps[@]}" 'test KERNEL=debian RELEASE=rt'
