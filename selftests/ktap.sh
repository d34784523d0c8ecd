# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
#
# KTAP output for the selftests that are shell scripts. Their cases are not known in advance, so
# they print totals at the end and no plan.

SCRATCH=$(mktemp -d) || exit
cases=0 failures=0 skips=0

trap 'rm -rf "$SCRATCH"' EXIT
trap 'exit 129' HUP
trap 'exit 130' INT
trap 'exit 143' TERM

echo "KTAP version 1"

pass() { printf 'ok %d %s\n' $((cases += 1)) "$1"; }

skip() {
	pass "$1 # SKIP $2"
	skips=$((skips + 1))
}

fail() {
	[ $# -lt 2 ] || printf '%s\n' "$2" | tail -n 40 | sed 's/^/# /'
	printf 'not ok %d %s\n' $((cases += 1)) "$1"
	failures=$((failures + 1))
}

# The last command of a test, which gives it its exit status.
finish() {
	last_cases
	echo "# Totals: pass:$((cases - failures - skips)) fail:$failures skip:$skips"
	[ "$failures" = 0 ] || return 1
	[ "$cases" = 0 ] || [ "$skips" != "$cases" ] || return 4
}

last_cases() { :; }

# skip_all REASON: skips whatever has not run yet.
skip_all() {
	skip "its cases" "$1"
	finish
	exit
}

give_up() {
	fail "$@"
	finish
	exit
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

# control NAME COMMAND...: runs a test on code that is wrong on purpose, so COMMAND must fail.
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
