# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh disable=SC2034 # The callers read the variables.
#
# Reads scripts/architectures/NAME/description, which has all that the tools know about building for
# an architecture and booting it. The caller sets ROOT to katomic's folder.

# Prints the values of ARCH=, the default first.
architectures() {
	echo x86_64
	for _file in "$ROOT"/scripts/architectures/*/description; do
		_file=${_file%/*}
		[ "${_file##*/}" = x86_64 ] || echo "${_file##*/}"
	done
}

# describe NAME: sets these variables. A description leaves out those whose value here suits it.
describe() {
	ARCH_KBUILD=''              # Kbuild's ARCH=.
	ARCH_SOURCE=''              # The folder in the kernel's arch/, if it has another name than that.
	ARCH_OPTION=''              # The option, without CONFIG_, that only this architecture has.
	ARCH_LARGE_FRAME=''         # Matches objdump's line for a stack frame of 4 KiB or more.
	ARCH_PROFILES=default       # The values of PROFILE=.
	ARCH_WARN_HEADER=''         # Our header, if the kernel lacks the macros for Rust's warn_on!().
	ARCH_WARNED_FEATURES=''     # Matches the CPU features that a kernel needs and rustc warns about.
	ARCH_LINK_WARNING=''        # Matches a warning that the kernel's link gives even without katomic.
	ARCH_IMAGE=''               # What to boot, in the kernel's build folder.
	ARCH_DEBIAN=''              # Debian's name. Without one there is no guest.
	ARCH_DEBIAN_SUITE=trixie    # The release that has its BusyBox.
	ARCH_QEMU=''                # The emulator. Without one, the kernel is run as a program.
	ARCH_QEMU_PACKAGE=''        # Its package in Debian 13.
	ARCH_BOARDS=''              # QEMU's options, a line for each machine, after `label: ` if several.
	ARCH_COUNTER='PC='          # Matches what precedes the program counter in QEMU's `info registers`.
	ARCH_MAX_CPUS=64            # The most CPUs that those machines and the kernel can have.
	ARCH_SERIAL_HOTPLUG=''      # Set if CPU hotplug is safe only while QEMU runs all CPUs on one thread.
	ARCH_CONSOLE=''             # The kernel's console=.
	ARCH_EARLY_CONSOLE=earlycon # The kernel's option for messages before that console is up.
	ARCH_KERNEL_OPTIONS=''      # More for the kernel's command line.
	ARCH_VIRTIO=device          # The bus of the ports for `make vm CMD=`: device (MMIO), pci or ccw.
	# shellcheck source=/dev/null
	. "$ROOT/scripts/architectures/$1/description"
	: "${ARCH_SOURCE:=$ARCH_KBUILD}"
}

# describe_first COMMAND...: describes the first architecture for which COMMAND succeeds, and puts
# its name in ARCH_NAME. It fails if there is none.
describe_first() {
	for ARCH_NAME in $(architectures); do
		describe "$ARCH_NAME"
		! "$@" || return 0
	done
	return 1
}

# describe_named NAME: takes our name or Kbuild's. Of two that share Kbuild's, it takes one that has
# a guest.
describe_named() { describe_first _is_named "$1"; }
_is_named() { [ "$1" = "$ARCH_NAME" ] || [ "$1" = "${ARCH_DEBIAN:+$ARCH_KBUILD}" ]; }

# describe_kernel FOLDER: describes the architecture of the kernel that was built there.
describe_kernel() { describe_first _has_option "$1"; }
_has_option() { grep -qsx "CONFIG_$ARCH_OPTION=y" "$1/include/config/auto.conf"; }

# describe_source SRCARCH
describe_source() { describe_first _has_source "$1"; }
_has_source() { [ "$1" = "$ARCH_SOURCE" ]; }

# warnings_in LOG: prints the warnings in a build's output, except those that the described
# architecture always gives, and fails if there are none.
warnings_in() {
	grep -i warning "$1" | grep -vE -e "${ARCH_LINK_WARNING:-^$}" \
		-e "[0-9] warnings? emitted|feature.* \`(${ARCH_WARNED_FEATURES:-})\`"
}
