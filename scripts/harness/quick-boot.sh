# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=dash
#
# virtme-ng's init runs this in the place of systemd-tmpfiles, just before it starts udev. Those two
# read hundreds of the host's files, which is most of a boot under KASAN. A test kernel needs only the
# names of the virtio ports from them.

[ "$PPID" = 1 ] || PATH=${PATH#*:} exec env systemd-tmpfiles "$@"

# The top folder of an overlay has mode 755.
chmod 1777 /tmp

mkdir -p /run/lock /dev/virtio-ports
for port in /sys/class/virtio-ports/*; do
	[ -e "$port" ] || continue
	# The host sends a port's name a moment after the port.
	for _ in $(seq 200); do
		read -r name <"$port/name" && ln -s "../${port##*/}" "/dev/virtio-ports/$name" && break
		usleep 50000
	done
done

# This changes only the guest's overlay. Without the daemon, virtme-ng skips udev.
rm -f /usr/lib/systemd/systemd-udevd /lib/systemd/systemd-udevd
