#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# A reference count saturates as C's does, with C's warnings. A warning fails a test run, so this
# test starts a separate run and reads its log.
# only: arch=x86_64 profile=default kernel=test

. "$(dirname "$0")/../host.sh"

in_guest 'run_suite katomic_twins saturate=1' >"$SCRATCH/log" 2>&1
equal "each row agrees with C on every edge value" "" "$(grep '^  not ok' "$SCRATCH/log" | grep -v 'reported a fault')"
check "the rows ran" grep '^  ok .* refcount_sub_and_test' "$SCRATCH/log"
for text in 'saturated; leaking' 'addition on 0' 'underflow' 'decrement hit 0'; do
	check "it warns: $text" grep "refcount_t: $text" "$SCRATCH/log"
done
finish
