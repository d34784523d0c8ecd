#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Runs the proofs, and the selftests on every configuration that the project supports.

exec bash "$(dirname "$0")/matrix.sh" \
	'prove ARCH='{x86_64,arm64,riscv64} \
	'test ARCH='{arm64,riscv64} 'test BACKEND=generic' 'test PROFILE='{default,debug,rt,up} \
	'test TESTS=command,dkms,kselftest,weakened' 'test ARCH='{arm64,riscv64}' TESTS=command,weakened' \
	'test PROFILE=hardened ARCH='{x86_64,arm64} \
	'test KCONFIG=kconfig/production.config TESTS=isolation,lockdown,signatures,suspend' \
	'test KERNEL=debian' 'test KVER=7.2' 'test KERNEL=debian RELEASE=rt'
