#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The runner fails when it should, and `make vm` passes on what its command does.
# only: arch=x86_64 profile=default backend=native kernel=test kver=7.3

. "$(dirname "$0")/../ktap.sh"

# fixture NAME BODY: a selftest for a small guest.
fixture() {
	printf '# vm: cpus=1\n. ./lib.sh\n%s\n' "$2" >"$SCRATCH/$1.sh"
}

run() { TESTS=$* TIMEOUT=10 "$ROOT/scripts/targets/test.sh"; }

fixture good 'pass one; skip two "no reason"; finish'
fixture failing 'pass one; fail two; finish'
fixture warning 'load katomic_warn; pass one; finish'
fixture hanging 'pass one; sleep 1000'
fixture crashing 'pass one; echo c >/proc/sysrq-trigger'
fixture silent 'exit 0'

check "a good test passes" run "$SCRATCH/good.sh"
equal "its totals are the last line" "1 passed, 0 failed, 1 skipped" "$(tail -n 1 "$SCRATCH/output")"
refused "a failing test fails the run" '^1 passed, 1 failed, 0 skipped$' run "$SCRATCH/failing.sh"
refused "a kernel WARN fails the run" '^not ok 1 warning.*reported a fault' run "$SCRATCH/warning.sh"
refused "a hung guest fails the run" '^not ok 1 hanging.*hung' run "$SCRATCH"/hanging.sh "$SCRATCH"/good.sh
cp "$SCRATCH/output" "$SCRATCH/hung"
check "the tests after it still run" grep '^ok 2 good' "$SCRATCH/hung"
refused "a crash fails the run" '^not ok 1 crashing.*died' run "$SCRATCH/crashing.sh"
refused "a test that reports nothing fails" '^not ok 1 silent' run "$SCRATCH/silent.sh"
refused "a guest that does not boot fails" '^not ok 1 good.*did not boot' \
	env TESTS="$SCRATCH/good.sh" KERNEL_IMAGE=/dev/null PYTHONPATH="$ROOT/scripts" python3 -B -m harness.runner
refused "an unknown test is an error" "TESTS names 'nonesuch'" run nonesuch

# shellcheck disable=SC2016 # The guest expands them.
guest='echo "$(nproc) $(lsmod | wc -l) $(ls /sys/kernel/debug | grep -c .)"; ls $MODULES/test_local.ko; echo oh >&2; exit 7'
CMD=$guest CPUS=' 2 ' "$ROOT/scripts/vm.sh" >"$SCRATCH/out" 2>"$SCRATCH/err"
equal "the VM returns the command's status" 7 $?
check "it has the CPUs, debugfs and no module" grep -x '2 1 [1-9][0-9]*' "$SCRATCH/out"
check "MODULES names the modules" grep -x "$MODULES/test_local.ko" "$SCRATCH/out"
check "standard error stays apart" grep -x oh "$SCRATCH/err"

hidden=$(mktemp -d /var/tmp/katomic.XXXXXX)
echo seen >"$hidden/file"
equal "it sees a checkout under /var/tmp, which virtme-ng hides" seen "$(cd "$hidden" &&
	env PYTHONPATH="$ROOT/scripts" ROOT="$hidden" BUILD="$hidden" CMD='cat file' python3 -B -m harness.shell)"
rm -r "$hidden"

for bad in CPUS=0 CPUS=many CPUS=65 ARCH=vax PROFILE=fast BACKEND=asm KVER=seven; do
	refused "make vm refuses $bad" "katomic: $bad is not" make -s -C "$ROOT" vm CMD=true $bad
done
finish
