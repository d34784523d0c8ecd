# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Finds out why a kernel cannot take a Rust module before the compiler does.

OLDEST_KERNEL=7.2

# config NAME: prints the value of CONFIG_NAME in $KDIR, without quotes.
config() {
	sed -n "/^CONFIG_$1=/{s/^[^=]*=//;s/\"//g;p;q}" "$KDIR/include/config/auto.conf"
}

check_kernel() {
	local release
	[[ -d $KDIR ]] || die "there is no kernel at KDIR=$KDIR." \
		"Set KDIR to a kernel's build folder, or try 'make run', which builds one."
	check_path KDIR "$KDIR"
	[[ -f $KDIR/Makefile && -f $KDIR/include/config/auto.conf ]] ||
		die "KDIR=$KDIR is not a configured and built kernel. Build it, or install its headers."
	release=$(sed -n 's/.*UTS_RELEASE "\(.*\)"/\1/p' "$KDIR/include/generated/utsrelease.h" 2>/dev/null) ||
		die "KDIR=$KDIR is configured but not built. Build it first."
	printf '%s\n' "$OLDEST_KERNEL" "${release%%[!0-9.]*}" | sort -VC ||
		die "Linux $release is too old: katomic needs $OLDEST_KERNEL or later."
	if [[ $(config RUST) != y ]]; then
		die "CONFIG_RUST is off in $KDIR$([[ ! $(config RUST_IS_AVAILABLE) ]] ||
			echo " (CONFIG_RUST_IS_AVAILABLE only says that a toolchain was found)")." \
			"Rebuild the kernel with CONFIG_RUST=y."
	fi
	[[ $(config MODULES) == y ]] || die "CONFIG_MODULES is off in $KDIR. Rebuild the kernel with it."
	[[ -f $KDIR/rust/libkernel.rmeta ]] ||
		die "$KDIR has no Rust crate metadata (rust/libkernel.rmeta), which headers packages often omit." \
			"Use the kernel's full build folder or, for Debian's kernel, 'make KERNEL=debian'."
}

check_rust() {
	local rustc=${RUSTC:-rustc} bindgen=${BINDGEN:-bindgen} ours theirs hint choice=
	hint="Put the kernel's first on PATH, or set RUSTC."
	[[ $KDIR != "$CACHE"/kernel/debian-* ]] || choice=" KERNEL=debian"
	[[ $KDIR != "$CACHE"/* ]] || hint="Run: eval \"\$(make -s -C $ROOT env$choice)\""
	theirs=$(config RUSTC_VERSION_TEXT)
	ours=$("$rustc" --version 2>/dev/null) || die "there is no $rustc; the kernel was built with '$theirs'. $hint"
	[[ $ours == "$theirs" ]] || die "this is '$ours', but the kernel was built with '$theirs'. $hint"
	[[ -f ${RUST_LIB_SRC:-$("$rustc" --print sysroot)/lib/rustlib/src/rust/library}/core/src/lib.rs ]] ||
		die "$rustc has no rust-src. Install that package, or run: rustup component add rust-src"
	have "$bindgen" ||
		die "there is no $bindgen. Install that package, or run: cargo install --locked bindgen-cli"
}

# Sets KBUILD_ARGS to the variables that choose the kernel's architecture and C toolchain.
detect_toolchain() {
	local major suffix=1 cc=${CROSS_COMPILE:-}gcc option
	KBUILD_ARGS=()
	for option in X86_64=x86_64 ARM64=arm64 RISCV=riscv ARM=arm UML=um; do
		[[ ! $(config "${option%=*}") ]] || KBUILD_ARGS=("ARCH=${option#*=}")
	done
	if [[ ! $(config CC_IS_CLANG) ]]; then
		KBUILD_ARGS+=(LLVM=)
	else
		major=$(($(config CLANG_VERSION) / 10000))
		cc=clang
		if [[ $(clang -dumpversion 2>/dev/null) != "$major".* ]] && have "clang-$major"; then
			suffix=-$major cc=clang-$major
		fi
		if [[ ${LLVM:-1} != 1 ]]; then
			KBUILD_ARGS+=("LLVM=$LLVM")
			return
		elif [[ $(config LD_IS_LLD) ]]; then
			KBUILD_ARGS+=("LLVM=$suffix")
		else
			KBUILD_ARGS+=(LLVM= "CC=${CC:-$cc}")
		fi
	fi
	[[ ${CC:-} ]] || have "$cc" ||
		die "there is no $cc; the kernel was built with '$(config CC_VERSION_TEXT)'. Install that."
}

check_build() {
	check_path "katomic's folder" "$ROOT"
	check_kernel
	check_rust
	detect_toolchain
}

# The compilers for Debian's kernel exist only inside a sandbox, so this enters it if it is set up.
enter_sandbox() {
	[[ ${KATOMIC_SANDBOX:-} ]] || ! have katomic-sandbox || exec katomic-sandbox "$@"
}
