#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Nothing that ran in this boot leaked memory.
# only: profile=debug,rt

. "$(dirname "$0")/lib.sh"

# An object is reported once it is five seconds old and has not changed between two scans.
sleep 6
check "the first scan runs" sh -c "echo scan >$DEBUGFS/kmemleak"
check "the second scan runs" sh -c "echo scan >$DEBUGFS/kmemleak"
# A scan can miss the pointer to an object that waits for RCU. Once it is freed it leaves the report,
# and a real leak stays there.
[ -z "$(head -n 1 $DEBUGFS/kmemleak)" ] || sleep 10
equal "kmemleak finds nothing" "" "$(head -n 40 $DEBUGFS/kmemleak)"
finish
