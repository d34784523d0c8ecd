#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# tag_pool gives each tag to one request at a time, and the threads that get no tag sleep.

. "$(dirname "$0")/lib.sh"
need_debugfs
dir=$DEBUGFS/tag_pool

# serves MODULE WAITS: checks that MODULE serves 200 requests with one tag and no error, and that at
# least WAITS requests had to wait.
serves() {
	load "$1" tags=1
	wait_until at_least $dir/requests 200 && at_least $dir/waits "$2" && [ "$(cat $dir/errors)" = 0 ] &&
		[ "$(wc -l <$dir/in_flight)" -le 1 ]
	served=$?
	unload
	return $served
}

check "threads share one tag, and unload while they wait" serves tag_pool 10
control "a tag that is freed early is shared" serves control_tag_pool 0
finish
