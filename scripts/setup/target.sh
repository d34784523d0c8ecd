# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Turns the make variables into a kernel to boot and modules built for it.

setup=$(dirname "${BASH_SOURCE[0]}")
. "$setup/../lib/common.sh"
. "$setup/../lib/checks.sh"
. "$setup/../lib/variables.sh"
. "$setup/debian.sh"
. "$setup/toolchain.sh"
. "$setup/series.sh"
. "$setup/kernel.sh"
. "$setup/stock.sh"
. "$setup/emulator.sh"
. "$setup/herd.sh"

# Kbuild must not inherit the front Makefile's command-line variables.
unset MAKEFLAGS MFLAGS MAKELEVEL MAKEOVERRIDES MO KBUILD_OUTPUT KBUILD_EXTMOD KBUILD_EXTMOD_OUTPUT KCONFIG_CONFIG
TYPED_CHOICE=${KATOMIC_ARCH:-}${KATOMIC_PROFILE:-}${KATOMIC_KVER:-}${KATOMIC_KCONFIG:-}
claim_variables
export JOBS=${JOBS:-$(nproc)}
[[ $JOBS =~ ^[1-9][0-9]*$ ]] || die "JOBS=$JOBS is not a number of jobs."

# choose NAME VALUE...: checks $NAME. The first value is the default.
choose() {
	local name=$1 value allowed
	shift
	value=${!name:-}
	for allowed; do
		if [[ ${value:-$1} == "$allowed" ]]; then
			export "$name=$allowed"
			return
		fi
	done
	die "$name=$value is not one of: $*"
}

read_variables() {
	# `make env` exports ARCH as Kbuild spells it.
	[[ ${ARCH:-} != riscv ]] || ARCH=riscv64
	choose ARCH x86_64 arm64 riscv64
	choose KERNEL test debian
	choose PROFILE default debug rt up hardened
	choose BACKEND native generic
	KVER=${KVER:-}
	[[ $KVER =~ ^([0-9]{1,3}\.[0-9]{1,3})?$ ]] || die "KVER=$KVER is not a series such as 7.3."
	[[ $KERNEL == test || $ARCH-$PROFILE == x86_64-default ]] ||
		die "KERNEL=debian takes no ARCH or PROFILE; choose a flavour with RELEASE."
	[[ $ARCH == x86_64 || $PROFILE == default || $ARCH-$PROFILE == arm64-hardened ]] ||
		die "there is no PROFILE=$PROFILE for ARCH=$ARCH."
	if [[ ${KCONFIG:-} ]]; then
		[[ $KERNEL == test ]] || die "KERNEL=debian takes no KCONFIG; it is built already."
		[[ -f $KCONFIG && -r $KCONFIG ]] || die "KCONFIG=$KCONFIG is not a file."
		KCONFIG=$(realpath "$KCONFIG")
		check_fragment
	fi
	export TARGET_ARCH=$ARCH ARCH=${ARCH/riscv64/riscv}
}

# Sets KDIR, KSRC, KERNEL_IMAGE, PATH and BUILD, and does whatever set-up they need.
use_kernel() {
	read_variables
	check_path "katomic's folder" "$ROOT"
	check_path "the cache (KATOMIC_CACHE)" "$CACHE"
	forget_stock_compilers
	if [[ $KERNEL == debian ]]; then
		use_stock_kernel
	else
		use_test_kernel
	fi
	BUILD=$ROOT/build/${KDIR##*/}-$BACKEND
	export KDIR KSRC KERNEL_IMAGE BUILD MODULES=$BUILD/modules
}

# Uses the kernel in $KDIR if the user names one, and otherwise sets one up. A choice on make's
# command line wins over what `make env` has exported.
use_own_or_test_kernel() {
	if [[ ${KDIR:-} && ! ${KERNEL:-} && ! ($KDIR == "$CACHE"/* && $TYPED_CHOICE) ]]; then
		BUILD=$ROOT/build/own
		export MODULES=$BUILD/modules
	else
		use_kernel
	fi
}

# link_sources DIR: fills DIR with links to the sources. Each configuration builds in such a folder,
# so it cannot disturb another one, or a plain Kbuild run in the checkout.
link_sources() {
	mkdir -p "$1"
	find "$1" -xtype l -delete
	ln -sfn "$ROOT/src" "$1/src"
	(cd "$ROOT" && find Kbuild samples selftests bench -type f ! -path '*/.katomic/*' \
		! -name '*.mod.c' \( -name Kbuild -o -name '*.rs' -o -name '*.[ch]' \) \
		-printf '%h %p\n') | while read -r dir file; do
		[[ -L $1/$file ]] || { mkdir -p "$1/$dir" && ln -s "$ROOT/$file" "$1/$file"; }
	done
}

# kbuild_strictly DIR ARGUMENT...: runs Kbuild on DIR. On our own kernels a warning is an error.
kbuild_strictly() {
	local dir=$1
	shift
	link_sources "$dir"
	sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$dir" -s -j"$JOBS" KATOMIC_LINTS=y "$@" 2>&1 | tee "$dir/build.log" >&2
	if [[ $KDIR == "$CACHE"/* ]] && grep -qi 'warning' "$dir/build.log"; then
		# Otherwise the next build would find nothing to do, and pass.
		find "$dir" -name '*.o' -delete
		die "the build printed warnings."
	fi
}

# Copies each new module into $MODULES, signed if the kernel was built with a key of its own.
collect_modules() {
	local module copy key=$KDIR/certs/signing_key
	mkdir -p "$MODULES"
	sed 's/\.o$/.ko/' "$BUILD/modules.order" | while read -r module; do
		copy=$MODULES/${module##*/}
		[[ $BUILD/$module -nt $copy ]] || continue
		cp "$BUILD/$module" "$BUILD/collected"
		[[ ! -r $key.pem ]] ||
			"$KDIR/scripts/sign-file" "$(config MODULE_SIG_HASH)" "$key.pem" "$key.x509" "$BUILD/collected"
		mv "$BUILD/collected" "$copy"
	done
}

# build_modules [ARGUMENT...]: builds into $BUILD and collects the modules in $MODULES.
# shellcheck disable=SC2120 # The arguments are optional.
build_modules() {
	say "building modules in ${BUILD#"$ROOT"/}"
	locked "$BUILD" kbuild_strictly "$BUILD" "$@" modules
	locked "$BUILD" collect_modules
}

# write_rust_project DIR SCRATCH: writes DIR/rust-project.json, which is the kernel's description of
# its crates with katomic and the crates below DIR added.
write_rust_project() {
	# rustdoc's Kbuild file builds no module, but it generates the files that the library
	# includes.
	MO=$2 sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$ROOT/scripts/targets/rustdoc" -s .katomic/lib.o rust-analyzer
	python3 -B "$ROOT/scripts/targets/rust_project.py" "$2" "$1" >"$1/rust-project.json"
	say "wrote $1/rust-project.json"
}

# harness MODULE ARGUMENT...: replaces this shell with one of the Python programs under scripts/.
harness() { PYTHONDONTWRITEBYTECODE=1 PYTHONPATH=$ROOT/scripts exec python3 -m "$@"; }
