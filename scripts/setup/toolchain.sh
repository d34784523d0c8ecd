# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Installs the host tools and puts the right ones first on PATH.

# Installs packages on this machine, unless apt would remove or downgrade another. Packages that
# could conflict with a user's are unpacked in the cache instead.
install_packages() {
	local sudo=() plan losses settings
	# sudo drops the environment, in which the user may have told apt how to reach its mirror.
	settings=$(compgen -e | grep -iE '^((https?|ftp|all|no)_proxy|APT_CONFIG)$' | paste -sd,) || true
	((EUID == 0)) || sudo=(sudo ${settings:+"--preserve-env=$settings"})
	"${sudo[@]}" apt-get -q update
	plan=$(LC_ALL=C apt-get -s install --no-install-recommends "$@" 2>&1) ||
		[[ $plan == *'dpkg was interrupted'* ]] ||
		die "apt cannot install $*, so no package was changed:"$'\n'"$(tail -n 12 <<<"$plan")"
	losses=$(awk '/^Remv / { print $2 } /^[^ ]/ { down = /DOWNGRADED/; next } down' <<<"$plan" | xargs)
	[[ ! $losses ]] || die "installing $* would remove or downgrade $losses, so no package was changed." \
		"Install them yourself in the way that suits this machine."
	# This finishes an interrupted installation. It fails if another installation is running,
	# and then apt-get below waits for that one.
	"${sudo[@]}" dpkg --configure --pending || true
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -q -o DPkg::Lock::Timeout=600 \
		install -y --no-remove --no-install-recommends "$@"
}

# need_packages 'PACKAGE:COMMAND'...: installs the packages on Debian 12 and 13.
# Elsewhere it lists the commands that are missing.
need_packages() {
	local entry missing=()
	case $(debian_version) in
	12 | 13)
		for entry in "${@%%:*}"; do
			[[ $(dpkg-query -W -f '${db:Status-Status}' "$entry" 2>/dev/null) == installed ]] ||
				missing+=("$entry")
		done
		((${#missing[@]})) || return 0
		((EUID == 0)) || have sudo || die "there is no sudo. As root, run: apt-get install ${missing[*]}"
		say "installing packages: ${missing[*]}"
		locked "$CACHE/apt/system" install_packages "${missing[@]}" >&2
		;;
	*)
		for entry; do
			[[ $entry != *:* ]] || have "${entry#*:}" || missing+=("${entry#*:}")
		done
		((${#missing[@]} == 0)) ||
			die "set-up is automatic only on Debian 12 and 13 for x86-64. Install these: ${missing[*]}"
		;;
	esac
}

vm_packages() {
	echo xz-utils:xz zstd:zstd ca-certificates debian-archive-keyring python3:python3 python3-venv \
		udev:udevadm kmod:kmod cpio:cpio file:file git:git
}

# Prints the packages for building a kernel and those for booting it, so that the user hears of all
# that are missing at once.
host_packages() {
	vm_packages
	echo make:make gcc:gcc libc6-dev clang-19:clang lld-19:ld.lld llvm-19:llvm-objdump \
		libclang-19-dev flex:flex bison:bison bc:bc libelf-dev libssl-dev openssl perl:perl
	# On Debian the Rust tools are unpacked in the cache. Elsewhere the user must provide them.
	[[ $(debian_version) == 1[23] ]] || echo :rustc :clippy-driver :rustfmt :bindgen
}

# Debian's Rust packages conflict with each other and with rustup's, so none is installed.
unpack_rust() {
	local tool usr=$1/root/usr packages=(rustc rust-src rust-clippy rustfmt bindgen)
	local -x ADVICE="Give RUSTC=<a compiler of your own>, and put bindgen and rustfmt on PATH."
	[[ $(debian_version) != 12 ]] || packages=(rustc-web rust-web-{src,clippy} rustfmt-web)
	say "unpacking ${packages[*]} into $1; nothing is installed"
	rm -rf "${1:?}/root"
	with_own_release unpack_with_libraries "$1/root" "${packages[@]}"
	mkdir -p "$1/bin"
	for tool in rustc rustdoc rustfmt clippy-driver bindgen; do
		[[ ! -e $usr/bin/$tool ]] || write_launcher "$1/bin/$tool" "$usr" "$usr/bin/$tool"
	done
	# rust-analyzer looks for this program in the sysroot, so the launcher takes its place.
	tool=$usr/libexec/rust-analyzer-proc-macro-srv
	if [[ -e $tool ]]; then
		mv "$tool" "$tool.real"
		write_launcher "$tool" "$usr" "$tool.real"
	fi
}

# write_launcher FILE USR PROGRAM: writes a script that runs PROGRAM with the libraries in USR.
write_launcher() {
	cat >"$1" <<-EOF
		#!/bin/sh
		LD_LIBRARY_PATH=$2/lib/x86_64-linux-gnu:$2/lib:${2%/usr}/lib/x86_64-linux-gnu exec $3 "\$@"
	EOF
	chmod +x "$1"
}

# unpack_bindgen SUITE DIR: Debian 12's bindgen is too old, so this takes that of a later release,
# together with its C library.
unpack_bindgen() {
	local -x ADVICE="Give RUSTC=<a compiler of your own>, and put bindgen and rustfmt on PATH."
	say "unpacking bindgen into $2; nothing is installed"
	rm -rf "${2:?}/root"
	with_release "$1" amd64 unpack_packages "$2/root" libc6 bindgen
	write_loader "$2" bindgen ''
}

# write_own_launchers COMPILER DIR: writes launchers into DIR/bin for that rustc, and for the
# rustdoc and Clippy that were installed with it.
write_own_launchers() {
	local tool program
	mkdir -p "$2/bin"
	for tool in rustc rustdoc clippy-driver; do
		program=$("$1" --print sysroot)/bin/$tool
		[[ $tool != rustc ]] || program=$1
		[[ -x $program ]] || continue
		printf '#!/bin/sh\nexec %q "$@"\n' "$program" >"$2/bin/$tool"
		chmod +x "$2/bin/$tool"
	done
}

# Sets OWN_RUST to a folder whose bin/rustc is the compiler that the user has named.
use_own_rustc() {
	local compiler
	{ compiler=$(command -v "$(trim "$KATOMIC_RUSTC")") && "$compiler" --version | grep -q '^rustc'; } ||
		die "RUSTC=$KATOMIC_RUSTC is not a Rust compiler."
	export KATOMIC_RUSTC=$compiler
	[[ $compiler == /* ]] || KATOMIC_RUSTC=$PWD/$compiler
	OWN_RUST=$CACHE/tools/rustc-$(digest <<<"$KATOMIC_RUSTC")
	cached "$OWN_RUST" write_own_launchers "$KATOMIC_RUSTC"
}

# Puts the test kernel's compilers first on PATH.
use_toolchain() {
	local packages version rust suite=trixie llvm=19 OWN_RUST=
	[[ ! ${KATOMIC_RUSTC:-} ]] || use_own_rustc
	[[ ! $OWN_RUST ]] || PATH=$OWN_RUST/bin:$PATH
	read -rd '' -a packages < <(host_packages) || true
	need_packages "${packages[@]}"
	version=$(debian_version)
	if [[ $version == 1[23] ]]; then
		rust=$CACHE/tools/rust-of-debian$version
		# A user who has a whole toolchain does not need Debian's.
		if [[ ! $OWN_RUST || -e $rust/.complete ]] || ! have bindgen || ! have rustfmt; then
			cached "$rust" unpack_rust
			PATH=${OWN_RUST:+$OWN_RUST/bin:}$rust/bin:$PATH
		fi
		# CONFIG_RUST_INLINE_HELPERS links clang's bitcode with rustc's, so both must use
		# the same version of LLVM.
		if [[ $TARGET_ARCH-$PROFILE == x86_64-hardened ]]; then
			llvm=$(rustc -vV | sed -n 's/^LLVM version: \([0-9]*\).*/\1/p')
			need_packages {clang,lld,llvm}-"$llvm" "libclang-$llvm-dev"
			# Debian 13's bindgen misreads structures with libclang 22.
			((llvm < 22)) || suite=forky
		fi
		PATH=/usr/lib/llvm-$llvm/bin:$PATH
		export LIBCLANG_PATH=/usr/lib/llvm-$llvm/lib
	fi
	if [[ $version == 12 && -e $rust/.complete ]]; then
		cached "$CACHE/tools/bindgen-$suite" unpack_bindgen $suite
		PATH=$CACHE/tools/bindgen-$suite/bin:$PATH
	fi
	export LLVM=1
}

toolchain_id() {
	rustc --version
	bindgen --version
	clang --version | sed -n 1p
}

# pip_network_settings PIP: prints those of the user's settings that say how to reach an index, as
# variables. Of two with one name, the later wins.
pip_network_settings() {
	local settings section key value
	# These three settings would hide some of the others from the list.
	settings=$(PIP_USER=0 PIP_SITE=0 PIP_QUIET=0 "$1" config list | sed 's/\\n/ /g')
	for section in global install :env:; do
		sed -n "s/^$section\.\([a-z-]*\)='\(.*\)'\$/\1 \2/p" <<<"$settings"
	done | while read -r key value; do
		case $key in
		*index* | find-links | trusted-host | proxy | *cert | *timeout | retries | keyring-provider | *cache-dir)
			echo "PIP_$(tr a-z- A-Z_ <<<"$key")=$value"
			;;
		esac
	done
}

# The user's other settings could send the packages to another folder, or leave some out.
make_venv() {
	local dir=${*: -1} python=python3 text settings
	[[ ! -x /usr/bin/python3 ]] || python=/usr/bin/python3
	say "installing ${*:1:$#-1} into $dir"
	"$python" -m venv --clear "$dir"
	text=$(pip_network_settings "$dir/bin/pip")
	mapfile -t settings < <(grep . <<<"$text")
	unset "${!PIP_@}"
	env PIP_CONFIG_FILE=/dev/null "${settings[@]}" "$dir/bin/pip" install --quiet "${@:1:$#-1}"
}

# use_python_tools REQUIREMENT...: puts Python programs on PATH, from a cached environment.
use_python_tools() {
	local dir
	dir=$CACHE/tools/venv-$({ debian_version && echo "isolated $*"; } | digest)
	cached "$dir" make_venv "$@"
	export PATH=$dir/bin:$PATH
}
