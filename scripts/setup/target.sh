# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Turns the make variables into a kernel to boot and modules built for it.

setup=$(dirname "${BASH_SOURCE[0]}")
. "$setup/../lib/common.sh"
. "$setup/../lib/architecture.sh"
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
# Our Python programs run in their own environments, whatever the user's need.
unset "${!PYTHON@}"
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
	describe_named "${ARCH:-x86_64}" || die "ARCH=$ARCH is not one of: $(architectures | xargs)"
	ARCH=$ARCH_NAME
	choose KERNEL test debian
	choose PROFILE default debug rt up hardened
	choose BACKEND native generic
	choose GDB 0 1
	choose SOAK 0 1
	KVER=${KVER:-}
	[[ $KVER =~ ^([0-9]{1,3}\.[0-9]{1,3})?$ ]] || die "KVER=$KVER is not a series such as 7.3."
	[[ $KERNEL == test || $ARCH-$PROFILE == x86_64-default ]] ||
		die "KERNEL=debian takes no ARCH or PROFILE; choose a flavour with RELEASE."
	[[ " $ARCH_PROFILES " == *" $PROFILE "* ]] || die "there is no PROFILE=$PROFILE for ARCH=$ARCH."
	if [[ ${KCONFIG:-} ]]; then
		[[ $KERNEL == test ]] || die "KERNEL=debian takes no KCONFIG; it is built already."
		[[ -f $KCONFIG && -r $KCONFIG ]] || die "KCONFIG=$KCONFIG is not a file."
		check_fragment
	fi
	export TARGET_ARCH=$ARCH ARCH=$ARCH_KBUILD "${!ARCH_@}"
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
	BUILD=$(output_folder)/${KDIR##*/}-$BACKEND
	export KDIR KSRC KERNEL_IMAGE BUILD MODULES=$BUILD/modules
}

# Uses the kernel in $KDIR if the user names one, and otherwise sets one up. A choice on make's
# command line wins over what `make env` has exported.
use_own_or_test_kernel() {
	if [[ ${KDIR:-} && ! ${KERNEL:-} && ! ($KDIR == "$CACHE"/* && $TYPED_CHOICE) ]]; then
		BUILD=$(output_folder)/own
		KDIR=$(absolute "$(trim "$KDIR")")
		export MODULES=$BUILD/modules
	else
		use_kernel
	fi
}

# Gives the modules that are built from now on debug information, so that an oops and gdb can name
# their lines.
add_debug_information() { export KCFLAGS="-g ${KCFLAGS:-}" KRUSTFLAGS="-Cdebuginfo=2 ${KRUSTFLAGS:-}"; }

# link_sources DIR: fills DIR with links to the sources. Each configuration builds in such a folder,
# so it cannot disturb another one, or a plain Kbuild run in the checkout.
link_sources() {
	# The links of a copied or moved checkout lead to the original, from which the rest was built.
	if [[ -d $1 && $(find "$1" -path "$1/deb" -prune -o -type l -name Kbuild -printf '%l %P\n' |
		awk -v root="$ROOT" '$1 != root "/" $2') ]]; then
		rm -rf "$1"
	fi
	mkdir -p "$1"
	# An object from a time when the clock was ahead would seem newer than any edit.
	touch "$1/now"
	find "$1" \( -xtype l -o -name '*.*o' -newer "$1/now" \) -delete
	ln -sfn "$ROOT/src" "$1/src"
	(cd "$ROOT" && find Kbuild samples selftests bench -type f ! -path '*/.katomic/*' \
		! -name '*.mod.c' \( -name Kbuild -o -name '*.rs' -o -name '*.[ch]' \) \
		-printf '%h %p\n') | while read -r dir file; do
		[[ -L $1/$file ]] || { mkdir -p "$1/$dir" && ln -s "$ROOT/$file" "$1/$file"; }
	done
}

# kbuild_strictly DIR ARGUMENT...: runs Kbuild on DIR. On our own kernels a warning is an error,
# unless it is make's about a file's time, or rustc's about a CPU feature that the kernel needs.
kbuild_strictly() {
	local dir=$1
	shift
	link_sources "$dir"
	LC_ALL=C sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$dir" -s -j"$JOBS" KATOMIC_LINTS=y "$@" 2>&1 |
		tee "$dir/build.log" >&2
	if [[ $KDIR == "$CACHE"/* ]] && warnings_in "$dir/build.log" | grep -vE 'Clock skew|in the future' >/dev/null; then
		# Otherwise the next build would find nothing to do, and pass.
		find "$dir" -name '*.o' -delete
		die "the build printed warnings."
	fi
}

# build_and_collect ARGUMENT...: copies each module that the goals name into $MODULES, signed if the
# kernel was built with a key of its own.
build_and_collect() {
	local module key=$KDIR/certs/signing_key
	kbuild_strictly "$BUILD" "$@"
	mkdir -p "$MODULES"
	for module; do
		case $module in
		modules) sed 's/\.o$/.ko/' "$BUILD/modules.order" ;;
		*.ko) echo "$module" ;;
		esac
	done | while read -r module; do
		cp "$BUILD/$module" "$BUILD/collected"
		[[ ! -r $key.pem ]] ||
			"$KDIR/scripts/sign-file" "$(config MODULE_SIG_HASH)" "$key.pem" "$key.x509" "$BUILD/collected"
		mv "$BUILD/collected" "$MODULES/${module##*/}"
	done
}

# build_modules [NAME=VALUE...] GOAL...: a goal is `modules`, or a path such as samples/test_local.ko.
build_modules() {
	say "building modules in ${BUILD#"$ROOT"/}"
	[[ ${GDB:-} != 1 ]] || add_debug_information
	locked "$BUILD" build_and_collect "$@"
}

# write_rust_project DIR SCRATCH: writes DIR/rust-project.json, which is the kernel's description of
# its crates with katomic and the crates below DIR added.
write_rust_project() {
	[[ -w $1 ]] || die "cannot write rust-project.json, because $1 is read-only."
	# rustdoc's Kbuild file builds no module, but it generates the files that the library
	# includes.
	MO=$2 sh "$ROOT/scripts/kbuild.sh" "$KDIR" "$ROOT/scripts/targets/rustdoc" -s .katomic/lib.o rust-analyzer
	write_whole "$1/rust-project.json" python3 -B "$ROOT/scripts/targets/rust_project.py" "$2" "$1"
	say "wrote $1/rust-project.json"
}

# harness MODULE ARGUMENT...: replaces this shell with one of the Python programs under scripts/.
harness() { PYTHONDONTWRITEBYTECODE=1 PYTHONPATH=$ROOT/scripts exec python3 -m "$@"; }
