#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The runner fails when it should, and `make vm` passes on what its command does.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual

. "$(dirname "$0")/../host.sh"

# fixture NAME BODY: a selftest for a small guest.
fixture() {
	printf '# vm: cpus=1\n. ./lib.sh\n%s\n' "$2" >"$SCRATCH/$1.sh"
}

run() { TESTS=$* TIMEOUT=10 "$ROOT/scripts/targets/test.sh"; }

fixture good 'pass one; skip two "no reason"; finish'
fixture failing 'pass one; fail two; finish'
fixture warning 'load katomic_warn; pass one; finish'
fixture hanging 'pass one; sleep 1000'
# The pause lets the line reach the console first.
fixture crashing 'pass one; sleep 2; echo c >/proc/sysrq-trigger'
fixture awake 'echo "# wake-up call"; pass one; finish'
fixture noting 'dmesg -n 7; echo "<6>WARNING: only a note" >/dev/kmsg; pass one; finish'
fixture lingering 'sleep 5; pass one; finish'
fixture silent 'exit 0'
fixture skipped 'skip_all "a reason"'
fixture awkward 'echo "ok 7 - issue #1"; echo "Subtest: no"; echo "reboot: System halted"; echo "1..1"'

# parses NAME TOTALS: kunit.py must find those totals in the last run's output, and no error.
parses() {
	cp "$SCRATCH/output" "$SCRATCH/log"
	equal "kunit.py agrees on $1" "$2" "$(parsed "$SCRATCH/log")"
}
logged() { check "$1" grep -E "$2" "$SCRATCH/log"; }

check "good tests pass" run "$SCRATCH"/awkward.sh "$SCRATCH"/good.sh "$SCRATCH"/skipped.sh patching
equal "the totals are the last line" "2 passed, 0 failed, 3 skipped" "$(tail -n 1 "$SCRATCH/output")"
parses "a passing run" "Ran 5 tests: passed: 2, skipped: 3"
logged "a skip has its reason" '^ok 1 patching # SKIP only for ARCH=arm64$'

refused "bad tests fail the run" '^5 passed, 5 failed, 1 skipped$' \
	run "$SCRATCH"/failing.sh "$SCRATCH"/warning.sh "$SCRATCH"/silent.sh "$SCRATCH"/hanging.sh \
	"$SCRATCH"/crashing.sh "$SCRATCH"/good.sh
parses "a failing run" "Ran 11 tests: passed: 5, failed: 5, skipped: 1"
logged "a failing case fails its test" '^not ok 1 failing'
logged "so does a kernel WARN" '^not ok 2 warning.*reported a fault'
logged "and reporting nothing" '^not ok 3 silent'
logged "and a hang" '^not ok 4 hanging.*hung'
logged "of which the runner shows the place" '# CPU 0 is at 0x'
logged "and the timers" 'Timer List Version'
logged "and a crash" '^not ok 5 crashing.*died'
logged "the tests after those still run" '^ok 6 good'
check "a message below a warning is no fault" run "$SCRATCH"/noting.sh
refused "a guest that stays awake when it should suspend fails" '^not ok 1 awake.*did not suspend' \
	run "$SCRATCH"/awake.sh
refused "a guest that does not boot fails" '^not ok 1 good.*did not boot' \
	env TESTS="$SCRATCH/good.sh" KERNEL_IMAGE=/dev/null PYTHONPATH="$ROOT/scripts" python3 -B -m harness.runner
refused "and the report says how far it came" '^not ok 1 good.*did not boot; its last message was: .*[a-z]' \
	env KOPTS=rdinit=/none TESTS="$SCRATCH/good.sh" python3 -B -m harness.runner
equal "a test of the tools waits until the guests have ended" "lingering failures" \
	"$(TESTS="failures $SCRATCH/lingering.sh" python3 -B -m harness.runner | awk '/^ok/ { print $3 }' | xargs)"
goals() { TESTS=$1 python3 -B -m harness.catalog; }
equal "a test gets only the modules that it loads" \
	"samples/test_local.ko selftests/modules/control_rounds.ko, , modules" \
	"$(goals rounds), $(goals layers), $(goals "$SCRATCH/good.sh")"
refused "an unknown test is an error" "TESTS names 'nonesuch'" run nonesuch

# shellcheck disable=SC2016 # The guest expands them.
guest='echo "$(nproc) $(lsmod | wc -l) $(ls /sys/kernel/debug | grep -c .)"; ls $MODULES/test_local.ko; echo oh >&2; exit 7'
CMD=$guest CPUS=' 2 ' "$ROOT/scripts/vm.sh" >"$SCRATCH/out" 2>"$SCRATCH/err"
equal "the VM returns the command's status" 7 $?
check "it has the CPUs, debugfs and no module" grep -x '2 1 [1-9][0-9]*' "$SCRATCH/out"
check "MODULES names the modules" grep -x "$MODULES/test_local.ko" "$SCRATCH/out"
check "standard error stays apart" grep -x oh "$SCRATCH/err"

# The guest connects its streams again. Its input ends after a second, while it waits for a reader
# that is three seconds late.
guest=$(
	cat <<'END'
sed -n '/^connect_streams()/,/^}/p' /run/katomic/init | sed 's/busybox dd .*<err/sleep 3 \&\& &/' >/run/right
sed 's/exec >out 2>err <in/exec <in >out 2>err/' /run/right >/run/wrong
for order in right wrong; do
	cd "$(mktemp -d)" && sleep 1 | PATH=/run/katomic/bin sh -c ". /run/$order; connect_streams; echo $order" 2>&1
done
sleep 1
END
)
CMD=$guest CPUS=2 "$ROOT/scripts/vm.sh" </dev/null >"$SCRATCH/out" 2>"$SCRATCH/err"
check "a command starts though its input ends early" grep -x right "$SCRATCH/out"
check "control: not if the input is opened first" grep 'Interrupted system call' "$SCRATCH/out"

for bad in CPUS=0 CPUS=many CPUS=65 ARCH=vax PROFILE=fast BACKEND=asm KVER=seven GDB=yes SOAK=2; do
	refused "make vm refuses $bad" "katomic: $bad is not" make -s -C "$ROOT" vm CMD=true $bad
done
finish
