# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Checks for the usual causes of a failed build. They run only after a build has failed, to explain
# it.

# katomic is written for OLDEST_KERNEL to NEWEST_KERNEL, and its tests have run on kernels up to
# NEWEST_TESTED_KERNEL. samples/standalone/dkms.conf repeats OLDEST_KERNEL.
OLDEST_KERNEL=6.18 NEWEST_TESTED_KERNEL=7.3
export NEWEST_KERNEL=7.4

# is_at_least VERSION LEAST: compares them as numbers, so that 7.10 comes after 7.9.
is_at_least() { printf '%s\n' "$2" "$1" | sort -VC; }

# untested_note RELEASE: prints a sentence if that kernel is newer than any that has been tested.
untested_note() {
	is_at_least "$NEWEST_TESTED_KERNEL" "$(grep -oE '^[0-9]+\.[0-9]+' <<<"$1")" ||
		echo "Linux $1 is newer than $NEWEST_TESTED_KERNEL, the newest that katomic has been tested on," \
			"which may be why the build failed. Look for a newer katomic."
}

# os_release KEY: prints that value of this machine's os-release file, or nothing.
os_release() { sed -n "s/^$1=//p" "${KATOMIC_OS_RELEASE:-/etc/os-release}" 2>/dev/null | tr -d "\"'" || true; }

# metadata_remedy RELEASE: says where this distribution keeps the crates' metadata.
metadata_remedy() {
	case " $(os_release ID) $(os_release ID_LIKE) " in
	*' ubuntu '*)
		echo "On Ubuntu, install linux-lib-rust-$1, and check that $KDIR/rust leads to" \
			"/usr/src/linux-lib-rust-$1/rust."
		;;
	*' fedora '*) echo "On Fedora, install kernel-devel-$1." ;;
	*' arch '*) echo "On Arch, install linux-headers, or the headers package of your kernel." ;;
	*) echo "Use the kernel's full build folder or, for Debian's kernel, 'make KERNEL=debian'." ;;
	esac
}

# config NAME: prints the value of CONFIG_NAME in $KDIR, without quotes.
config() {
	sed -n "/^CONFIG_$1=/{s/^[^=]*=//;s/\"//g;p;q}" "$KDIR/include/config/auto.conf"
}

# Checks that $KDIR is a built kernel. If O= names a separate build folder, it sets KDIR to that.
check_kernel_folder() {
	[[ -d $KDIR ]] || die "there is no kernel at KDIR=$KDIR." \
		"Set KDIR to a kernel's build folder, or try 'make run', which builds one."
	check_path KDIR "$KDIR"
	KDIR=$(cd "$KDIR" && realpath -m "${O:-.}")
	[[ -f $KDIR/Makefile && -f $KDIR/include/config/auto.conf ]] ||
		die "KDIR=$KDIR is not a configured and built kernel. Build it, or install its headers."
}

# Prints the source tree that the build folder's Makefile leads to.
kernel_source() {
	local makefile
	makefile=$(sed -n 's|^include \(.*\)/Makefile$|\1|p' "$KDIR/Makefile" | head -n 1)
	if grep -q '^VERSION' "$KDIR/Makefile" || [[ $makefile != /* ]]; then makefile=$KDIR; fi
	echo "$makefile"
}

# Prints what `uname -r` would.
kernel_release() {
	sed -n 's/.*UTS_RELEASE "\(.*\)"/\1/p' "$KDIR/include/generated/utsrelease.h" 2>/dev/null ||
		die "KDIR=$KDIR is configured but not built. Build it first."
}

check_kernel() {
	local release file source objtool
	release=$(kernel_release)
	is_at_least "${release%%[!0-9.]*}" "$OLDEST_KERNEL" ||
		die "Linux $release is too old: katomic needs $OLDEST_KERNEL or later."
	if [[ $(config RUST) != y ]]; then
		die "CONFIG_RUST is off in $KDIR$([[ ! $(config RUST_IS_AVAILABLE) ]] ||
			echo " (CONFIG_RUST_IS_AVAILABLE only says that a toolchain was found)")." \
			"Rebuild the kernel with CONFIG_RUST=y."
	fi
	[[ $(config MODULES) == y ]] || die "CONFIG_MODULES is off in $KDIR. Rebuild the kernel with it."
	[[ -f $KDIR/rust/libkernel.rmeta ]] ||
		die "$KDIR has no Rust crate metadata (rust/libkernel.rmeta), which headers packages often omit." \
			"$(metadata_remedy "$release")"

	source=$(kernel_source) objtool=$(config OBJTOOL)
	for file in "$source"/{Makefile,scripts/Makefile.build,include/linux/module.h} \
		"$KDIR"/{Module.symvers,include/generated/rustc_cfg,rust/lib{core.rmeta,macros.so}} \
		"$KDIR"/scripts/{basic/fixdep,mod/modpost,module.lds} \
		${objtool:+"$KDIR/tools/objtool/objtool"}; do
		[[ -e $file ]] || die "the kernel's headers are incomplete: there is no $file." \
			"Install them whole, or use the kernel's full build folder."
	done
}

# version_of COMMAND: prints its version. COMMAND may include arguments, as in "ccache gcc".
version_of() { sh -c "$1 --version" 2>/dev/null; }

check_rust() {
	local rustc=${RUSTC:-rustc} bindgen=${BINDGEN:-bindgen} ours theirs hint choice=
	hint="Put the kernel's first on PATH, or set RUSTC to it."
	[[ $KDIR != "$CACHE"/kernel/debian-* ]] || choice=" KERNEL=debian"
	[[ $KDIR != "$CACHE"/* ]] || hint="Run: eval \"\$(make -s -C $ROOT env$choice)\""
	theirs=$(config RUSTC_VERSION_TEXT)
	[[ $(os_release ID) != ubuntu ]] || hint="Install $(grep -oE 'rustc [0-9]+\.[0-9]+' <<<"$theirs" | tr ' ' -). $hint"
	ours=$(version_of "$rustc") || die "there is no $rustc; the kernel was built with '$theirs'. $hint"
	[[ $ours == "$theirs" ]] || die "$rustc is '$ours', but the kernel was built with '$theirs'. $hint"
	version_of "$bindgen" >/dev/null ||
		die "there is no $bindgen. Install that package, or run: cargo install --locked bindgen-cli"
}

# Checks that the C tools exist, under the names that Kbuild's top Makefile gives them.
check_tools() {
	local tool tools prefix='' suffix=''
	case ${LLVM:-} in
	*/) prefix=$LLVM ;;
	-*) suffix=$LLVM ;;
	esac
	if [[ ${LLVM:-} ]]; then
		tools=("$prefix"{clang,ld.lld,llvm-{ar,nm,objdump,readelf}}"$suffix")
	else
		tools=("${CROSS_COMPILE:-}"{gcc,ld,ar,nm,objdump,readelf})
	fi
	for tool in "${CC:-${tools[0]}}" "${LD:-${tools[1]}}" "${tools[@]:2}"; do
		version_of "$tool" >/dev/null ||
			die "there is no $tool; the kernel was built with '$(config CC_VERSION_TEXT)'. Install that tool."
	done
}
