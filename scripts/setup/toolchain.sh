# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Installs the host tools and puts the right ones first on PATH.

BINDGEN_VERSION=0.73.2
LLVM_BIN=/usr/lib/llvm-19/bin

install_packages() {
	local sudo=()
	((EUID == 0)) || sudo=(sudo)
	# This finishes an interrupted installation. It fails if another is running, which apt awaits.
	"${sudo[@]}" dpkg --configure --pending || true
	"${sudo[@]}" apt-get -q update
	"${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
		apt-get -q -o DPkg::Lock::Timeout=600 install -y --no-install-recommends "$@"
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
			die "set-up is automatic on Debian 12 and 13 only. Install these: ${missing[*]}"
		;;
	esac
}

vm_packages() {
	echo xz-utils:xz zstd:zstd ca-certificates debian-archive-keyring python3:python3 python3-venv \
		qemu-system-x86:qemu-system-x86_64 busybox-static:busybox udev:udevadm kmod:kmod \
		cpio:cpio file:file git:git
}

# The packages that build a kernel and those that boot it, so that one step names them all.
host_packages() {
	vm_packages
	echo make:make gcc:gcc libc6-dev clang-19:clang lld-19:ld.lld llvm-19:llvm-objdump \
		libclang-19-dev flex:flex bison:bison bc:bc libelf-dev libssl-dev perl:perl
	if [[ $(debian_version) == 12 ]]; then
		echo rustc-web rust-web-src rust-web-clippy rustfmt-web cargo-web
	else
		echo rustc:rustc rust-src rust-clippy:clippy-driver rustfmt:rustfmt bindgen:bindgen
	fi
}

build_bindgen() {
	say "building bindgen $BINDGEN_VERSION into $1 (a minute or two)"
	logged "$1/log" env RUSTC=/usr/bin/rustc CARGO_TARGET_DIR="$1/target" CARGO_PROFILE_RELEASE_OPT_LEVEL=1 \
		/usr/bin/cargo install --locked --force --root "$1" --version "$BINDGEN_VERSION" bindgen-cli
	rm -rf "$1/target"
}

# A rustup toolchain earlier on PATH may lack rust-src, so Debian's tools get their own folder.
link_rust_tools() {
	local tool
	for tool in rustc rustdoc rustfmt clippy-driver; do
		ln -sf "/usr/bin/$tool" "$2/$tool"
	done
	ln -sf "$1" "$2/bindgen"
}

# Puts the test kernel's compilers first on PATH.
use_toolchain() {
	local packages version bindgen=/usr/bin/bindgen
	read -rd '' -a packages < <(host_packages) || true
	need_packages "${packages[@]}"
	version=$(debian_version)
	if [[ $version == 12 ]]; then
		cached "$CACHE/tools/bindgen-$BINDGEN_VERSION" build_bindgen
		bindgen=$CACHE/tools/bindgen-$BINDGEN_VERSION/bin/bindgen
	fi
	if [[ $version == 1[23] ]]; then
		cached "$CACHE/tools/debian$version-$BINDGEN_VERSION" link_rust_tools "$bindgen"
		PATH=$CACHE/tools/debian$version-$BINDGEN_VERSION:$LLVM_BIN:$PATH
		export LIBCLANG_PATH=${LLVM_BIN%/bin}/lib
	fi
	export LLVM=1
}

toolchain_id() {
	rustc --version
	bindgen --version
	clang --version | sed -n 1p
}

make_venv() {
	local dir=${*: -1} python=python3
	[[ ! -x /usr/bin/python3 ]] || python=/usr/bin/python3
	say "installing ${*:1:$#-1} into $dir"
	"$python" -m venv --clear "$dir"
	"$dir/bin/pip" install --quiet "${@:1:$#-1}"
}

# use_python_tools REQUIREMENT...: puts Python programs on PATH, from a cached environment.
use_python_tools() {
	local dir
	dir=$CACHE/tools/venv-$({ debian_version && echo "$*"; } | digest)
	cached "$dir" make_venv "$@"
	export PATH=$dir/bin:$PATH
}
