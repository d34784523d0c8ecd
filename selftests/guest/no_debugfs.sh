#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The samples work on a kernel without SMP and debugfs.
# only: profile=up

. "$(dirname "$0")/lib.sh"

counted() { kernel_log | grep 'test_local: Read : CPU 0, count 3$' >/dev/null; }
balanced() { kernel_log | grep 'created \([1-9][0-9]*\) destroyed \1 live 0 errors 0'; }

has_runner || ! grep -q debugfs /proc/filesystems || skip_all "this kernel has debugfs"
check "the kernel has no debugfs" sh -c '! grep debugfs /proc/filesystems'
load test_local period_ms=100 verbose=1
check "test_local counts" wait_until counted
unload
load refcount_cache
sleep 1
unload
check "refcount_cache destroys what it creates" balanced
load trace_buffer
sleep 1
unload
check "trace_buffer unloads" [ ! -e /sys/module/trace_buffer ]
finish
