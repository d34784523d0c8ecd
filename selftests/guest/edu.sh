#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# edu ends every request once, whether interrupts are lost, the device stops answering, or it is
# removed under load.
# only: arch=x86_64 crate=DevresBar
# board: edu
# timeout: 1800

. "$(dirname "$0")/lib.sh"
need_debugfs
need_runner "give the machine two edu devices"
PCI=/sys/bus/pci
devices=$(grep -l 0x11e8 $PCI/devices/*/device | cut -d/ -f6)
device=$(echo "$devices" | head -n 1) other=$(echo "$devices" | tail -n 1)
dir=$DEBUGFS/edu-$device

counts() { (cd "${1:-$dir}" && cat submitted completed aborted | xargs); }
counts_are() { [ "$(counts)" = "$1" ]; }
column() { awk -v column="$1" 'NR > 1 { print $column }' "$dir/per_cpu" | xargs; }
submit() { echo "$1" >"$dir/submit"; }

# Runs a command that maps or unmaps a device's registers. While it does that, QEMU 10.0 without KVM
# can lose another CPU's write to its local APIC, after which that CPU gets no more timer interrupts.
on_one_cpu() {
	spare=$(spare_cpus)
	for cpu in $spare; do set_online "$cpu" 0 || give_up "taking CPU $cpu offline" >&9; done
	"$@"
	for cpu in $spare; do set_online "$cpu" 1 || give_up "bringing CPU $cpu online" >&9; done
}

# A step that fails ends the test, so that a control cannot take it for the fault.
put() { echo "$1" >"$PCI/$2" || give_up "writing $1 to $2" >&9; }
bind() { put "$device" drivers/edu/bind; }
unbind() { put "$device" drivers/edu/unbind; }
remove() { put 1 "devices/$device/remove"; }
rescan() { on_one_cpu put 1 rescan; }

# Prints the requests that were submitted, completed and aborted, as the last unbinding logged them.
last_totals() { kernel_log | grep "$device: completed" | tail -n 1 | awk '{ print $9, $4, $7 }'; }

# set_command BITS: sets the low byte of the device's PCI command register. Without the bit 4, for bus
# mastering, its interrupts are lost. Without the bit 2 its registers do not answer.
set_command() {
	printf '%b' "\\0$1" | dd of="$PCI/devices/$device/config" bs=1 seek=4 conv=notrunc status=none
}

# Each CPU submits `length` requests. Unbinding then waits for them, and logs the totals.
writers_are_exact() {
	for cpu in 0 1 2 3; do taskset -c $cpu sh -c "echo $length >$dir/submit" & done
	wait
	submitted=$(column 2)
	unbind
	totals=$(last_totals)
	bind
	echo "by CPU $submitted; submitted, completed and aborted: $totals"
	[ "$submitted" = "$length $length $length $length" ] && [ "$totals" = "$((4 * length)) $((4 * length)) 0" ]
}

# survives REMOVE RESTORE: takes the device away from four writers, again and again.
survives() {
	for _ in $(seq "$rounds"); do
		: >"$SCRATCH/errors"
		for _ in 1 2 3 4; do
			# The file is opened first, so that the writer cannot come too late for that.
			exec 3>"$dir/submit"
			echo 1000000 >&3 2>>"$SCRATCH/errors" &
		done
		exec 3>&-
		until at_least "$dir/completed" 100; do :; done
		$1
		wait
		totals=$(last_totals)
		[ ! -e "$dir" ] || give_up "the directory goes with the device" >&9
		$2
		echo "submitted, completed and aborted: $totals"
		[ "$totals" = "${totals%% *} ${totals%% *} 0" ] || return
		# A writer that had not begun its write finds the file gone, which is EIO.
		[ "$(grep -cE 'No such device|Input/output error' "$SCRATCH/errors")" = 4 ] || return
	done
}

# With its interrupts lost, nothing but the watchdog can end the requests.
unbinding_waits() {
	set_command 2
	submit 5
	unbind
	totals=$(last_totals)
	bind
	echo "submitted, completed and aborted: $totals"
	[ "$totals" = "5 5 0" ]
}

is_asleep() { grep -q '^State:.S' "/proc/$1/status"; }

rounds=$(has_checkers && echo 3 || echo 5)
is_brief || rounds=$((20 * rounds))

load control_edu_shared
calibrate "$(scaled 20000)" writers_are_exact
control "a tag that is freed early loses requests" writers_are_exact
unload

load control_edu_unwaited watchdog_ms=300
control "without a request's reference, unbinding does not wait" unbinding_waits
control "and it loses requests under load" survives unbind bind
unload

load edu watchdog_ms=60000
equal "it binds both devices, and no other of their class" "$(echo "$devices" | xargs) 1" \
	"$(cd $PCI/drivers/edu && echo 0*) $(($(grep -l 0x00ff00 $PCI/devices/*/class | wc -l) - 2))"
submit 100
check "requests complete" wait_until counts_are "100 100 0"
equal "by interrupt, without the watchdog" "0 0" "$(cat "$dir/polled" "$dir/checks" | xargs)"
equal "the other device has its own counts" "0 0 0" "$(counts "$DEBUGFS/edu-$other")"
refused "a number out of range is refused" 'out of range' submit 0

echo 1 >"$dir/reset"
check "four writers are exact, on each CPU and in all" writers_are_exact
check "it survives unbinding under load" survives unbind bind
check "it survives removal under load" survives remove rescan
unload
equal "the directories go with the module" "" "$(ls -d $DEBUGFS/edu-* 2>/dev/null)"

load edu watchdog_ms=300
check "unbinding waits for the requests in flight" unbinding_waits
set_command 2
sh -c "echo 1000000 >$dir/submit" &
check "a submitter sleeps while no tag is free" wait_until is_asleep $!
check "the watchdog completes requests whose interrupt is lost" wait_until at_least "$dir/completed" 32
kill $!
wait
check "a signal ends the submitter" [ "$(cat "$dir/submitted")" -lt 1000000 ]
submitted=$(cat "$dir/submitted")
check "its requests still complete" wait_until counts_are "$submitted $submitted 0"
equal "all of them by polling" "$submitted" "$(cat "$dir/polled")"

# Interrupts are still lost, so the submitter keeps every tag in flight.
submit 1000000 2>"$SCRATCH/errors" &
wait_until at_least "$dir/submitted" $((submitted + 16))
on_one_cpu set_command 0
wait
check "a submitter fails when the device stops answering" grep 'Input/output error' "$SCRATCH/errors"
unbind
read -r submitted completed aborted <<EOF
$(last_totals)
EOF
equal "its requests are completed or aborted" "$submitted" $((completed + aborted))
check "and some are aborted" [ "$aborted" -gt 0 ]
on_one_cpu set_command 6
bind
submit 3
check "the device works when it is bound again" wait_until counts_are "3 3 0"
finish
