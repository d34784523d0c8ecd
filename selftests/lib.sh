# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
#
# Helpers for the selftests that load modules. Those run under our runner, or on any booted kernel.
# Without the runner they do not clear the kernel's log, and they bring CPUs back online.

HERE=$(cd "$(dirname "$0")" && pwd)
# shellcheck source=selftests/ktap.sh
. "$HERE/ktap.sh"

export DEBUGFS=/sys/kernel/debug LC_ALL=C PATH="$PATH:/usr/sbin:/sbin"
CPU_DIR=/sys/devices/system/cpu
loaded=''
# A check redirects its output, so a helper that ends the test from inside one prints to this
# descriptor.
exec 9>&1

has_runner() { [ -n "${KATOMIC_RUNNER:-}" ]; }
need_runner() { has_runner || skip_all "only make test can $1"; }

# at_least FILE NUMBER: whether the number in FILE is NUMBER or more.
at_least() { [ "$(cat "$1")" -ge "$2" ]; }

# module NAME: prints the module's path. It prefers the one that came with the tests to an installed
# one.
module() {
	if has_runner; then
		echo "$MODULES/$1.ko"
	elif [ -e "$HERE/modules/$(uname -r)/$1.ko" ]; then
		echo "$HERE/modules/$(uname -r)/$1.ko"
	else
		modinfo -n "$1" 2>/dev/null
	fi
}

# is_built_in MODULE: only in built-in code does module! give the init function this name.
is_built_in() { grep -qs " __$1_init\$" /proc/kallsyms; }

need_module() {
	[ -n "$(module "$1")" ] || skip_all "there is no $1.ko for Linux $(uname -r)" >&9
	case " $in_use " in *" $1 "*) skip_all "$1 is loaded already" >&9 ;; esac
}

# load MODULE [PARAMETER...]: a module that does not load ends the test.
load() {
	_module=$1
	shift
	need_module "$_module"
	_error=$(insmod "$(module "$_module")" "$@" 2>&1) || give_up "insmod $_module $*" "$_error" >&9
	loaded=$_module
}

unload() {
	rmmod "$loaded" || give_up "rmmod $loaded" >&9
	loaded=''
}

# Writes a new marker line to the kernel's log, and prints what was logged since the last one.
log_between_marks() {
	_old=$(cat "$SCRATCH/mark") _new="@ katomic selftest $(cat /proc/sys/kernel/random/uuid)"
	echo "$_new" >"$SCRATCH/mark"
	echo "<7>$_new" >/dev/kmsg
	dmesg | awk -v old="$_old" -v new="$_new" 'index($0, new) { exit } { line[++n] = $0 }
		index($0, old) { n = 0 } END { for (i = 1; i <= n; i++) print line[i] }' | tee -a "$SCRATCH/seen"
}

# Prints what the kernel has logged since the last call, without the tests' own output.
kernel_log() {
	if has_runner; then dmesg -c; else log_between_marks; fi | sed 's/^\(\[[^]]*\] *\)*//' | grep -v '^@'
}

# cpus possible|online|...: prints the numbers in that list.
cpus() { tr , '\n' <"$CPU_DIR/$1" | awk -F- '/^[0-9]/ { for (n = $1; n <= $NF; n++) print n }'; }
online_cpus() { cpus online | wc -l; }
is_online() { cpus online | grep -qx "$1"; }

set_online() {
	: >"$SCRATCH/moved-$1"
	echo "$2" >"$CPU_DIR/cpu$1/online"
}

# Prints up to three CPUs that may be taken offline. It leaves out the first CPU, and any without an
# `online` file, such as the timekeeping CPU under nohz_full.
spare_cpus() {
	for _cpu in $(cpus online | tail -n +2); do
		[ ! -e "$CPU_DIR/cpu$_cpu/online" ] || echo "$_cpu"
	done | head -n 3
}

# cpu_table COUNT [CPU COUNT STATE]: prints what the debugfs file `per_cpu` should show if each CPU
# that was online at the start has counted COUNT. The other arguments describe one CPU that differs.
cpu_table() {
	cpus possible | awk -v online=" $first_online " -v count="$1" -v cpu="${2:--1}" -v odd="${3:-} ${4:-}" \
		'{ print "cpu" $1, $1 == cpu ? odd : index(online, " " $1 " ") ? count " online" : "0 offline" }'
}

# User-Mode Linux has the host's name for its machine.
is_x86() { [ "$(uname -m)" = x86_64 ] && ! grep -q 'User Mode Linux' /proc/cpuinfo; }

has_checkers() { [ -e $DEBUGFS/kmemleak ]; }

# Prints a number of repetitions, or a tenth of it where KASAN and lockdep make each one slow.
scaled() { if has_checkers; then echo $(($1 / 10)); else echo "$1"; fi; }

# Whether a stress test should stop once it has had a good chance to fail. Otherwise it is a soak.
is_brief() { has_runner && [ "$SOAK" = 0 ]; }

# calibrate FULL COMMAND...: sets `length` for a stress test. COMMAND is its control, and reads
# `length` too. A soak takes FULL, and a brief run four times what the control needs to fail.
calibrate() {
	_full=$1 length=$((($1 + 63) / 64))
	shift
	while is_brief && [ $((4 * length)) -lt "$_full" ] && "$@" >/dev/null; do length=$((2 * length)); done
	is_brief && [ $((length *= 4)) -lt "$_full" ] || length=$_full
	echo "# the length is $length of $_full"
}

locked_down() { grep -qsE '\[(integrity|confidentiality)\]' /sys/kernel/security/lockdown; }
has_debugfs() { grep -q " $DEBUGFS debugfs" /proc/mounts && ! locked_down; }
need_debugfs() { has_debugfs || skip_all "debugfs is not mounted, or the kernel is locked down"; }
need_hotplug() { [ -n "$(spare_cpus)" ] || skip_all "no CPU can be taken offline"; }

# single_step on|off: an emulator takes interrupts only between blocks of instructions. This asks
# the runner to make each block one instruction, so that they can arrive anywhere, as on hardware.
single_step() {
	has_runner || return 0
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

# Unloads the module, and checks the kernel's log for faults. Under the runner that check is left
# out, because the runner watches the console itself.
last_cases() {
	[ -z "$loaded" ] || rmmod "$loaded"
	loaded=''
	! has_runner && [ -e "$SCRATCH/seen" ] && [ "$cases" != "$skips" ] || return 0
	kernel_log >/dev/null
	equal "the kernel reported no fault" "" "$(grep -Ef "$HERE/faults" "$SCRATCH/seen" | head)"
}

cleanup() {
	: >"$SCRATCH/stop"
	[ -z "$loaded" ] || rmmod "$loaded"
	for _cpu in $first_online; do
		[ ! -e "$SCRATCH/moved-$_cpu" ] || is_online "$_cpu" || set_online "$_cpu" 1
	done
	rm -rf "$SCRATCH"
}

first_online=$(cpus online | xargs) in_use=''
trap cleanup EXIT

if ! has_runner; then
	[ "$(id -u)" = 0 ] || skip_all "only root can load modules"
	in_use=$(cut -d' ' -f1 /proc/modules | xargs)
	echo "no mark yet" >"$SCRATCH/mark"
	kernel_log >/dev/null
	: >"$SCRATCH/seen"
	dmesg | grep -qF "$(cat "$SCRATCH/mark")" || skip_all "the kernel's log takes no marks from /dev/kmsg"
fi
