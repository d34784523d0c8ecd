# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Provides what boots a guest. QEMU's and BusyBox's packages conflict with others that a user may
# have, so they are unpacked in the cache.

# write_qemu_loader PROGRAM DIR
write_qemu_loader() {
	local usr=$2/root/usr
	write_loader "$2" "$1" "-L $usr/share/qemu -L $usr/share/seabios" \
		"QEMU_MODULE_DIR=$usr/lib/x86_64-linux-gnu/qemu"
}

# unpack_qemu PROGRAM PACKAGE DIR
unpack_qemu() {
	local -x ADVICE="Put a $1 of version 8 or later on PATH."
	say "unpacking Debian 13's QEMU into $3; nothing is installed"
	rm -rf "${3:?}"/{root,bin}
	# Without its own copy of these modules, QEMU would try to load the system's, and complain.
	with_trixie amd64 unpack_with_dependencies "$3/root" "$2" qemu-system-modules-{opengl,spice}
}

# use_qemu PROGRAM PACKAGE
#
# Debian 12's QEMU 7.2 can keep running a breakpoint that another CPU has patched away, so an SMP
# guest now and then oopses with "int3" when it flips a static key.
use_qemu() {
	if [[ $(debian_version) != 1[23] ]]; then
		need_packages ":$1"
	elif ! have "$1" || [[ $("$1" --version) == *'version 7.'* ]]; then
		cached "$CACHE/tools/$2" unpack_qemu "$1" "$2"
		# One package can hold the emulators of several architectures.
		[[ -e $CACHE/tools/$2/bin/$1 ]] || locked "$CACHE/tools/$2" write_qemu_loader "$1" "$CACHE/tools/$2"
		export PATH=$CACHE/tools/$2/bin:$PATH
	fi
}

unpack_busybox() {
	say "downloading busybox-static for $1"
	with_release "$ARCH_DEBIAN_SUITE" "$1" unpack_packages "$2" busybox-static
}

# Sets BUSYBOX to a BusyBox for the guest's architecture.
use_busybox() {
	if [[ $1 == amd64 && $(debian_version) != 1[23] ]]; then
		need_packages :busybox
		BUSYBOX=$(command -v busybox)
	else
		cached "$CACHE/tools/busybox-$1" unpack_busybox "$1"
		BUSYBOX=$CACHE/tools/busybox-$1/usr/bin/busybox
	fi
	export BUSYBOX
}

write_quick_boot() {
	{ echo "#!$BUSYBOX sh" && cat "$ROOT/scripts/harness/quick-boot.sh"; } >"$1/systemd-tmpfiles"
	chmod +x "$1/systemd-tmpfiles"
}

# Sets QUICK_BOOT to a folder that holds quick-boot.sh, for the front of the guest's PATH. It is
# empty for Debian's kernel, which needs udev to load its modules.
use_quick_boot() {
	export QUICK_BOOT=
	[[ $TARGET_ARCH-$KERNEL == x86_64-test ]] || return 0
	QUICK_BOOT=$CACHE/tools/boot-$(cat - "$ROOT/scripts/harness/quick-boot.sh" <<<"$BUSYBOX" | digest)
	cached "$QUICK_BOOT" write_quick_boot
}

use_vm_tools() {
	[[ $ARCH_DEBIAN ]] || die "Debian has no programs for ARCH=$TARGET_ARCH, so there is no guest." \
		"'make ARCH=$TARGET_ARCH' builds the modules."
	[[ $TARGET_ARCH != x86_64 ]] || use_python_tools virtme-ng==1.42
	[[ ! $ARCH_QEMU ]] || use_qemu "$ARCH_QEMU" "$ARCH_QEMU_PACKAGE"
	use_busybox "$ARCH_DEBIAN"
	use_quick_boot
}
