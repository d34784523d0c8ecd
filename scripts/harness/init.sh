#!/bin/busybox sh
# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=dash
#
# Runs what is staged in this file's folder: the tests in `job`, a user's `command`, or else a
# shell. It runs either as init in an initramfs, or as virtme-ng's script.

here=${0%/*}
own_path=$PATH
"$here/bin/busybox" --install -s "$here/bin"
export PATH="$here/bin" MODULES="$here/modules"
cd "$here/" || exit

if [ $$ = 1 ]; then
	mkdir -p /proc /sys /dev /tmp
	mount -t proc proc /proc
	mount -t sysfs sysfs /sys
	mount -t devtmpfs devtmpfs /dev
fi
# Only warnings and worse reach the console from now on, and what is written to /dev/kmsg below.
dmesg -n 5
chmod 1777 /tmp
if [ -d /sys/kernel/debug ] && ! grep -q debugfs /proc/mounts; then
	mount -t debugfs debugfs /sys/kernel/debug
fi

port() {
	until name=$(grep -slx "$1" /sys/class/virtio-ports/*/name); do usleep 50000; done
	echo "/dev/$(basename "${name%/name}")"
}

# A port can be open only once, so the command gets pipes, as it would from a shell.
connect_streams() {
	if grep -q 'User Mode Linux' /proc/cpuinfo; then
		# A serial line cannot signal the end of its input, so the command gets none.
		exec </dev/null >/dev/ttyS0 2>/dev/ttyS1
		stty raw <&1
		stty raw <&2
	elif [ $$ = 1 ]; then
		exec <"$(port stdin)" >"$(port stdout)" 2>"$(port stderr)"
	fi
	mkfifo in out err
	exec 3<&0
	busybox dd bs=64k status=none <&3 >in 2>/dev/null &
	busybox dd bs=64k status=none <out &
	busybox dd bs=64k status=none <err >&2 &
	# Open `in` last. Once it is open its writer can exit, and that SIGCHLD would interrupt the
	# opening of another FIFO.
	exec >out 2>err <in 3<&-
	ln -sfn /proc/self/fd /dev/fd
	ln -sf /proc/self/fd/0 /dev/stdin
	ln -sf /proc/self/fd/1 /dev/stdout
	ln -sf /proc/self/fd/2 /dev/stderr
}

run_command() {
	if [ $$ = 1 ]; then
		setsid sh /command
	else
		cd "$(cat folder)" 2>/dev/null || cd /
		setsid env PATH="$own_path" MODULES="$(cat "$here/host-modules")" bash "$here/command"
	fi
}

if [ -e job ]; then
	sh job </dev/null 2>&1 | while IFS= read -r line; do
		printf '<4>@ %s\n' "$line" >/dev/kmsg
	done
elif [ -e command ]; then
	connect_streams
	mark=$(cat mark)
	echo '<4>@ @up' >/dev/kmsg
	run_command
	status=$?
	echo '<4>@ @done' >/dev/kmsg
	# streams.py looks for this mark, and stops the guest once it has copied all the output
	# before it.
	printf '\377%s%d\n' "$mark" $status
	printf '\377%s%d\n' "$mark" $status >&2
	while :; do sleep 1000; done
else
	setsid cttyhack sh
fi
[ $$ != 1 ] || poweroff -f
