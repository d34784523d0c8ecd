# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Installs what boots a guest.

unpack_qemu() {
	local usr=$1/root/usr
	say "unpacking Debian 13's QEMU into $1; nothing is installed"
	rm -rf "${1:?}/root"
	# Without these modules of its own it would try the system's, and complain.
	with_trixie amd64 unpack_with_dependencies "$1/root" qemu-system-{x86,modules-{opengl,spice}}
	mkdir -p "$1/bin"
	cat >"$1/bin/qemu-system-x86_64" <<-EOF
		#!/bin/sh
		export QEMU_MODULE_DIR=$usr/lib/x86_64-linux-gnu/qemu
		exec $usr/lib64/ld-linux-x86-64.so.2 --library-path $usr/lib/x86_64-linux-gnu \\
		  $usr/bin/qemu-system-x86_64 -L $usr/share/qemu -L $usr/share/seabios "\$@"
	EOF
	chmod +x "$1/bin/qemu-system-x86_64"
}

# Debian 12's QEMU 7.2 can keep running a breakpoint that another CPU has patched away, so an SMP
# guest now and then oopses with "int3" when it flips a static key.
use_recent_qemu() {
	[[ $(debian_version) == 12 && $(qemu-system-x86_64 --version) == *'version 7.'* ]] || return 0
	cached "$CACHE/tools/qemu-trixie" unpack_qemu
	export PATH=$CACHE/tools/qemu-trixie/bin:$PATH
}

unpack_busybox() {
	say "downloading busybox-static for $1"
	with_trixie "$1" unpack_packages "$2" busybox-static
}

# Installs what boots the chosen kernel, and sets BUSYBOX to one that runs in the guest.
use_vm_tools() {
	case $TARGET_ARCH in
	x86_64)
		use_python_tools virtme-ng==1.42
		use_recent_qemu
		BUSYBOX=$(command -v busybox)
		export BUSYBOX
		return
		;;
	arm64) need_packages qemu-system-arm:qemu-system-aarch64 ;;
	riscv64) need_packages "$(riscv_qemu_package):qemu-system-riscv64" opensbi ;;
	esac
	cached "$CACHE/tools/busybox-$TARGET_ARCH" unpack_busybox "$TARGET_ARCH"
	export BUSYBOX=$CACHE/tools/busybox-$TARGET_ARCH/usr/bin/busybox
}

riscv_qemu_package() {
	if [[ $(debian_version) == 12 ]]; then echo qemu-system-misc; else echo qemu-system-riscv; fi
}
