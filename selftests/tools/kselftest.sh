#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The installed kselftests run without our runner, among a distribution's own tools.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual
# group: slow

. "$(dirname "$0")/../host.sh"
tree=$SCRATCH/tree
mkdir "$tree"
echo other:test.sh >"$tree/kselftest-list.txt"

unset KDIR
for round in first second; do
	check "the $round install succeeds" make -s -C "$ROOT/selftests" install INSTALL_PATH="$tree"
done
equal "it lists each test once, beside another collection" \
	"$(echo other:test.sh && cd "$ROOT/selftests/guest" && printf 'katomic:%s\n' *.sh)" "$("$tree/run_kselftest.sh" -l)"

# packages.sh runs every test in this way. These are the ones that depend most on the machine.
tests=$(printf -- '-t katomic:%s.sh ' api cpu_services hotplug many_cpus suspend)
cat >"$SCRATCH/job" <<EOF
unset MODULES
echo '<6>an earlier message' >/dev/kmsg
$tree/run_kselftest.sh $tests >/tmp/log || cat /tmp/log >&2
echo "\$(dmesg | grep -c 'an earlier message') \$(cat /sys/devices/system/cpu/online) \$(wc -l </proc/modules)"
sh $tree/katomic/raw_lock.sh | sed 's/^/alone: /'
mv $tree/katomic/modules $tree/katomic/elsewhere 2>/dev/null || mount -t tmpfs none $tree/katomic/modules
sh $tree/katomic/tag_pool.sh | sed 's/^/bare: /'
cat /tmp/log
EOF
CPUS=3 KOPTS=maxcpus=2 in_vm "$(cat "$SCRATCH/job")" >"$SCRATCH/log" 2>"$SCRATCH/errors" ||
	fail "the guest ran them" "$(cat "$SCRATCH/errors")"
sed -n '/^TAP version/,$p' "$SCRATCH/log" >"$SCRATCH/all"
equal "on two of three CPUs three pass, and two that need the runner skip" \
	"Ran 5 tests: passed: 3, skipped: 2" "$(parsed "$SCRATCH/all")"
check "a skip gives its reason" grep 'SKIP only make test can suspend' "$SCRATCH/all"
equal "the kernel's log, its CPUs and its modules are as they were" "1 0-1 0" "$(head -n 1 "$SCRATCH/log")"
sed -n 's/^alone: //p' "$SCRATCH/log" >"$SCRATCH/alone"
count=$(grep -c '^ok' "$SCRATCH/alone")
equal "one script's own output parses too" "Ran $count tests: passed: $count" "$(parsed "$SCRATCH/alone")"
check "and it watches the kernel's log" grep '^ok .* no fault' "$SCRATCH/alone"
check "without its module a test skips" grep '^bare: ok 1 .*SKIP there is no tag_pool.ko' "$SCRATCH/log"

cat >"$tree/katomic/warn.sh" <<'EOF'
. "$(dirname "$0")/lib.sh"
load katomic_warn
pass loaded
finish
EOF
# The guest ends with that WARN, so its own status is a failure.
CPUS=1 in_vm "sh $tree/katomic/warn.sh" >"$SCRATCH/log" 2>/dev/null
check "a WARN fails a test without the runner too" grep '^not ok 2 the kernel reported no fault' "$SCRATCH/log"
finish
