#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# refcount_cache destroys each object exactly once.
#
# Only x86 switches to unfair spinlocks in a guest. Elsewhere each waiter in the lock's queue has to
# wait for the host to schedule its virtual CPU, so the guest has few, to keep the queue short.
# vm: cpus=2

. "$(dirname "$0")/lib.sh"
need_debugfs
dir=$DEBUGFS/refcount_cache
operations=$(scaled 1000000)

busy_enough() {
	at_least $dir/errors 1 || {
		at_least $dir/operations "$operations" && at_least $dir/last_by_dec_and_lock 1 &&
			at_least $dir/last_by_dec_and_test 1
	}
}

# Fails if the count of operations stops rising. That happens when decrements are lost, because the
# objects are then never freed and the pool runs out.
progresses() {
	last=-1 stalls=0
	until busy_enough; do
		now=$(cat $dir/operations)
		[ "$now" != "$last" ] && stalls=0 || stalls=$((stalls + 1))
		[ $stalls -lt 10 ] || { echo "stuck after $now operations" && return 1; }
		last=$now
		sleep 0.5
	done
}

survives() {
	load "$1"
	progresses && at_least $dir/operations "$operations" && [ "$(cat $dir/live)" -le 16 ] &&
		at_least $dir/created 1 && at_least $dir/destroyed 1
	ran=$?
	unload
	kernel_log | grep 'refcount_cache: created' >"$SCRATCH/totals"
	cat "$SCRATCH/totals"
	[ $ran = 0 ] && grep -q 'created \([0-9]*\) destroyed \1 live 0 errors 0$' "$SCRATCH/totals"
}

check "$operations operations and an unload under load" survives refcount_cache
sed 's/^/# /' "$SCRATCH/totals"
control "a count that is not atomic breaks it" survives control_refcount
finish
