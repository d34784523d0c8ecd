#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make vm` boots this kernel cleanly.
# only: backend=native

. "$(dirname "$0")/../host.sh"

# shellcheck disable=SC2016 # The guest expands it.
check "make vm loads a module" env TIMEOUT=800 CMD='insmod $MODULES/test_local.ko; stat -c %a /tmp' \
	"$ROOT/scripts/vm.sh" samples/test_local.ko
equal "every user may write to the guest's /tmp" 1777 "$(tail -n 1 "$SCRATCH/output")"
finish
