# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Prepares a build folder for Debian 13's stock kernel.
#
# Debian's headers lack the Rust crates' metadata, and Rust symbol names depend on the exact
# rustc. So the metadata is made again from Debian's source and configuration with Debian 13's
# own compilers, which are unpacked in the cache and mounted over /usr for each `make`.

STOCK_PACKAGES=(
	base-files bash coreutils dash diffutils findutils grep gzip mawk sed tar libc-bin perl
	make gcc g++ rustc rust-src rust-clippy bindgen rustfmt flex bison bc libelf-dev libssl-dev
	libdw-dev pahole python3 kmod zstd xz-utils openssl util-linux hostname
)

# Prints each release that Debian offers for $1, which may be a whole release, a flavour or empty.
stock_releases() {
	local pattern='[0-9]+\.[0-9]+\.[0-9]+\+deb13(\.[0-9]+)?'
	case $1 in
	'' | amd64) pattern+=-amd64 ;;
	[0-9]*) pattern=${1//[.+]/[.+]} ;;
	*) pattern+=-${1%-amd64}-amd64 ;;
	esac
	trixie_cache pkgnames linux-headers- | sed 's/^linux-headers-//' | grep -xE "$pattern" |
		grep -- '-amd64$' | sort -V || true
}

# Prints the newest of those in the series $KVER.
resolve_release() { stock_releases "$1" | grep "^${KVER/./\\.}\." | tail -n 1; }

# Stores the chosen release in the cache, so that later runs need no network.
remember_release() { with_trixie amd64 resolve_release "$1" >"$2/release"; }

unpack_stock_kernel() {
	local release=$1 dir=$2 version
	local -x ADVICE="Delete $CACHE/debian/choice-* to look for the newest release again."
	need_offered "linux-headers-$release"
	version=$(trixie_cache show "linux-headers-$release" | awk '/^Version:/ && !seen++ { print $2 }')
	unpack_packages "$dir" "linux-"{base,headers,binary-unsigned,modules}"-$release=$version"
}

fetch_stock_kernel() {
	need_disk 600 "Debian's kernel"
	say "downloading Debian's kernel $1 into $2"
	with_trixie amd64 unpack_stock_kernel "$@"
	ln -sfn usr/lib "$2/lib"
	PATH=$PATH:/usr/sbin depmod -b "$2" "$1"
}

fetch_stock_compilers() {
	need_disk 2000 "Debian 13's compilers"
	say "unpacking Debian 13's compilers into $1; nothing is installed"
	rm -rf "${1:?}/root"
	with_trixie amd64 unpack_with_dependencies "$1/root" "${STOCK_PACKAGES[@]}"
	# The packages' install scripts, which do not run, would have made these links.
	ln -sf mawk "$1/root/usr/bin/awk"
	ln -sf gcc "$1/root/usr/bin/cc"
}

# Prints the launcher of the sandbox. The parts of this machine's /usr that hold modules and their
# sources stay visible inside it.
sandbox_script() {
	cat <<-EOF
		#!/bin/sh
		# Runs a command with Debian 13's /usr in place of this machine's.
		[ -z "\$KATOMIC_SANDBOX" ] || exec "\$@"
		for dir in $1/root/usr/src/* /usr/src/*; do
		  [ ! -d "\$dir" ] || set -- --bind "\$dir" "/usr/src/\${dir##*/}" "\$@"
		done
		exec $(command -v bwrap) --dev-bind / / --ro-bind $1/root/usr /usr --bind /usr/local /usr/local \\
		  --bind-try /usr/lib/modules /usr/lib/modules --tmpfs /usr/src \\
		  --setenv KATOMIC_SANDBOX 1 --setenv PATH /usr/bin:/usr/sbin \\
		  --unsetenv LIBCLANG_PATH --unsetenv LLVM "\$@"
	EOF
}

# Writes the launcher if it is missing or its text differs, as after an upgrade of katomic.
write_sandbox() {
	# The sandbox hides bwrap, so a launcher that was written from inside it would not work.
	[[ ! ${KATOMIC_SANDBOX:-} ]] || return 0
	! sandbox_script "$1" | cmp -s - "$1/bin/katomic-sandbox" || return 0
	mkdir -p "$1/bin" "$1"/root/usr/{local,src,lib/modules}
	sandbox_script "$1" >"$1/sandbox.$$"
	chmod +x "$1/sandbox.$$"
	mv "$1/sandbox.$$" "$1/bin/katomic-sandbox"
}

# Takes the sandbox off PATH, where an earlier `make env KERNEL=debian` may have put it.
forget_stock_compilers() {
	PATH=$(tr : '\n' <<<"$PATH" | grep -vE '/(scripts/sandbox|debian/compilers-[0-9a-f]+/bin)$' | paste -sd:)
}

# Prints the options that decide how code is generated or laid out, without those that only
# describe the build machine or name Debian's signing keys.
layout_options() {
	grep '^CONFIG_' "$1" | grep -vE '^CONFIG_(BUILD_SALT|MODULE_SIG_(ALL|KEY)|SYSTEM_TRUSTED_KEYS|[A-Z_]*VERSION_TEXT)' |
		LC_ALL=C sort
}

prepare_stock_kernel() {
	local release=$1 headers=$2 changed
	need_disk 1000 "the crates' metadata"
	say "generating the Rust metadata for $release in $KDIR; on 2 cores this takes 3 to 8 minutes"
	discard_interrupted_output
	cp "$headers/.config" "$headers/Module.symvers" "$KDIR"
	kernel_make -s KERNELRELEASE="$release" olddefconfig
	changed=$(diff <(layout_options "$headers/.config") <(layout_options "$KDIR/.config") | grep '^[<>]') || true
	[[ ! $changed ]] || die "Debian 13's compilers no longer give $release's configuration:" \
		"${changed//$'\n'/ }. Try a newer RELEASE."
	logged "$KDIR/build.log" kernel_make KERNELRELEASE="$release" modules_prepare
}

# Sets KSRC, KDIR and KERNEL_IMAGE, and prepares what is not in the cache.
use_stock_kernel() {
	local wanted release package version compilers packages
	wanted=${RELEASE:-}
	[[ $wanted =~ ^[a-z0-9.+-]{0,64}$ ]] || die "RELEASE=$wanted is neither a flavour nor a release."
	need_debian_host
	# A whole release names its own series.
	[[ $wanted != [0-9]* ]] || KVER=
	choose_series
	read -rd '' -a packages < <(vm_packages) || true
	need_packages "${packages[@]}" bubblewrap:bwrap
	cached "$CACHE/debian/choice-$KVER-$wanted" remember_release "$wanted"
	release=$(<"$CACHE/debian/choice-$KVER-$wanted/release")
	package=$CACHE/debian/$release
	cached "$package" fetch_stock_kernel "$release"

	compilers=$CACHE/debian/compilers-$(digest <<<"${STOCK_PACKAGES[*]}")
	cached "$compilers" fetch_stock_compilers
	write_sandbox "$compilers"
	"$compilers/bin/katomic-sandbox" true || die "bubblewrap cannot run here; it needs user namespaces."
	export PATH=$ROOT/scripts/sandbox:$compilers/bin:$PATH
	unset LLVM LIBCLANG_PATH

	version=$(<"$package/version")
	use_source "$(cut -d. -f1,2 <<<"$release")" "$version"
	KDIR=$CACHE/kernel/debian-${release/+/-}
	KERNEL_IMAGE=$(find "$package" -type f -name 'vmlinuz*' -print -quit)
	export KERNEL_IMAGE
	cached "$KDIR" prepare_stock_kernel "$release" "$package/usr/src/linux-headers-$release"
}
