# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
#
# KTAP output and helpers for every selftest. $MODULES names the folder of modules.

export DEBUGFS=/sys/kernel/debug
CPU_DIR=/sys/devices/system/cpu
SCRATCH=$(mktemp -d)
cases=0 failures=0 loaded=''

echo "KTAP version 1"

pass() { echo "ok $((cases += 1)) $1"; }
skip() { echo "ok $((cases += 1)) $1 # SKIP $2"; }

fail() {
	[ $# -lt 2 ] || printf '%s\n' "$2" | tail -n 40 | sed 's/^/# /'
	echo "not ok $((cases += 1)) $1"
	failures=$((failures + 1))
}

skip_all() {
	echo "1..0 # SKIP $1"
	exit 4
}

# The last command of a test, which gives it its exit status.
finish() {
	echo "1..$cases"
	[ "$failures" = 0 ]
}

give_up() {
	fail "$1"
	finish || exit
}

# check NAME COMMAND...: passes if the command succeeds.
check() {
	_name=$1
	shift
	if "$@" >"$SCRATCH/output" 2>&1; then
		pass "$_name"
	else
		fail "$_name" "$*: $(cat "$SCRATCH/output")"
	fi
}

# equal NAME EXPECTED ACTUAL
equal() {
	if [ "$2" = "$3" ]; then pass "$1"; else fail "$1" "expected '$2', got '$3'"; fi
}

# refused NAME PATTERN COMMAND...: passes if the command fails with a matching message.
refused() {
	_name=$1 _pattern=$2
	shift 2
	if ! "$@" >"$SCRATCH/output" 2>&1 && grep -qE -- "$_pattern" "$SCRATCH/output"; then
		pass "$_name"
	else
		fail "$_name" "expected a failure with '$_pattern', got: $(cat "$SCRATCH/output")"
	fi
}

# control NAME COMMAND...: the command is a test of something wrong, so it must fail.
control() {
	_name=$1
	shift
	for _try in 1 2 3; do
		if ! "$@" >"$SCRATCH/output" 2>&1; then
			tail -n 1 "$SCRATCH/output" | sed 's/^/# the control saw: /'
			pass "control: $_name"
			return
		fi
	done
	skip "control: $_name" "this machine did not produce the race in $_try tries"
}

# wait_until COMMAND...: polls for up to a minute or so.
wait_until() {
	for _ in $(seq 600); do
		! "$@" || return 0
		sleep 0.1
	done
	return 1
}

# at_least FILE NUMBER
at_least() { [ "$(cat "$1")" -ge "$2" ]; }

# load MODULE [PARAMETER...]: a module that does not load ends the test.
load() {
	loaded=$1
	shift
	insmod "$MODULES/$loaded.ko" "$@" || give_up "insmod $loaded $*"
}

unload() {
	rmmod "$loaded" || give_up "rmmod $loaded"
	loaded=''
}

# Prints and forgets what the kernel has logged, without the tests' own output.
kernel_log() { dmesg -c | sed 's/^\(\[[^]]*\] *\)*//' | grep -v '^@'; }

online_cpus() { grep -c '^processor' /proc/cpuinfo; }
set_online() { echo "$2" >"$CPU_DIR/cpu$1/online"; }

has_checkers() { [ -e $DEBUGFS/kmemleak ]; }

# Prints a number of repetitions, or a tenth of it where KASAN and lockdep make each one slow.
scaled() { if has_checkers; then echo $(($1 / 10)); else echo "$1"; fi; }

has_debugfs() { grep -q debugfs /proc/mounts; }
need_debugfs() { has_debugfs || skip_all "the kernel has no debugfs"; }
need_hotplug() { [ -e $CPU_DIR/cpu1/online ] || skip_all "no CPU can be taken offline"; }

# An emulator takes interrupts only between blocks of instructions. This asks the runner for
# blocks of one, as on hardware.
single_step() {
	echo "# single-step $1"
	sleep 1
}

# run_suite MODULE [PARAMETER...]: reports the cases that a module runs as it loads.
run_suite() {
	kernel_log >/dev/null
	load "$@"
	kernel_log | sed -n 's/^[a-z_]*: KTAP //p' >"$SCRATCH/suite"
	while read -r _result _text; do
		case $_result in
		pass) pass "$_text" ;;
		fail) fail "$_text" ;;
		skip) skip "${_text% # *}" "${_text#* # }" ;;
		note) echo "# $_text" ;;
		esac
	done <"$SCRATCH/suite"
	grep -qx end "$SCRATCH/suite" || fail "$* ran to its end"
}

cleanup() {
	[ -z "$loaded" ] || rmmod "$loaded"
	rm -rf "$SCRATCH"
}
trap cleanup EXIT
