# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Downloads Debian's packages through a private apt state, which leaves the system's sources and
# packages alone and needs no root.

DEBIAN_KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg

# Prints the major version of Debian that this is, or nothing. The packages that set-up downloads are
# for x86-64, so Debian on another machine counts as another distribution.
debian_version() { [[ $(os_release ID)-$(uname -m) != debian-x86_64 ]] || os_release VERSION_ID; }

# Stops on a machine on which set-up cannot provide a kernel.
need_debian_host() {
	local programs
	[[ $(debian_version) != 1[23] ]] || return 0
	programs=$({ host_packages && echo :qemu-system-x86_64 :busybox; } | grep -oE ':\S+' | tr -d : | xargs)
	die "set-up needs Debian 12 or 13 on x86-64, and this is $(os_release PRETTY_NAME | grep . ||
		os_release ID) on $(uname -m). Nothing was downloaded. These work here:
  - To build modules for a kernel that you have: make KDIR=<its build folder>
  - To build and boot a test kernel: add KSRC=<a Linux source tree>, and install these programs:
    $programs
  - A Debian 13 container on x86-64, with the command in docs/setup.md"
}

# Prints the address of the Debian mirror that this machine uses.
debian_mirror() {
	local mirror
	# shellcheck disable=SC2016 # apt expands these.
	mirror=${DEBIAN_MIRROR:-$(apt-get indextargets --no-release-info \
		--format '$(RELEASE) $(REPO_URI)' 2>/dev/null |
		awk '$1 ~ /^(bookworm|trixie|stable|oldstable)$/ && !seen++ { print $2 }')}
	[[ $mirror ]] || die "apt's sources name no Debian mirror. Set DEBIAN_MIRROR to one."
	echo "$mirror"
}

# Each of these prints apt's sources, as a mirror and a suite on each line.
bookworm_sources() {
	echo "$(debian_mirror) bookworm"
	# shellcheck disable=SC2016 # apt expands these.
	apt-get indextargets --no-release-info --format '$(REPO_URI) $(RELEASE)' 2>/dev/null |
		awk '$2 == "bookworm-security" && !seen++'
}

trixie_sources() {
	local mirror
	mirror=$(debian_mirror)
	printf '%s\n' "$mirror "trixie{,-backports}
}

forky_sources() { echo "$(debian_mirror) forky"; }
sid_sources() { echo "$(debian_mirror) sid"; }

# with_trixie DEB_ARCH COMMAND...: runs COMMAND with apt pointed at fresh lists of Debian 13.
with_trixie() { with_release trixie "$@"; }

# with_own_release COMMAND...: the same for the release that this machine runs.
with_own_release() {
	if [[ $(debian_version) == 12 ]]; then with_release bookworm amd64 "$@"; else with_trixie amd64 "$@"; fi
}

with_release() {
	have apt-get || die "this step downloads Debian packages and needs apt-get."
	locked "$CACHE/apt/$1-$2" run_in_apt_state "$@"
}

run_in_apt_state() {
	local release=$1 arch=$2 dir=$CACHE/apt/$1-$2
	shift 2
	mkdir -p "$dir"/{lists/partial,cache/archives/partial,parts}
	touch "$dir/status"
	"${release}_sources" |
		sed "s|.*|deb [arch=$arch signed-by=$DEBIAN_KEYRING target=Packages] & main|" >"$dir/sources.list"
	APT_OPTIONS=(
		-o "Dir::Etc::SourceList=$dir/sources.list" -o "Dir::Etc::SourceParts=$dir/parts"
		-o "Dir::State::Lists=$dir/lists" -o "Dir::State::status=$dir/status"
		-o "Dir::Cache=$dir/cache" -o "APT::Architecture=$arch" -o "APT::Architectures=$arch"
		-o "APT::Sandbox::User=$(id -un)" -o Acquire::Retries=3 -o APT::Update::Error-Mode=any
	)
	if [[ ! $(find "$dir" -maxdepth 1 -name updated -mmin -60 ! -newer "$dir/status") ]]; then
		apt-get "${APT_OPTIONS[@]}" -qq update >&2 || die "cannot download Debian's package lists."
		touch "$dir/updated"
	fi
	"$@"
}

trixie_cache() { apt-cache "${APT_OPTIONS[@]}" "$@"; }

is_offered() { [[ $(trixie_cache show "$1" 2>/dev/null) ]]; }

# need_offered PACKAGE...: fails if Debian's lists lack one. $ADVICE says what to do then.
need_offered() {
	local package gone=()
	for package; do is_offered "$package" || gone+=("$package"); done
	((${#gone[@]} == 0)) || die "Debian no longer offers ${gone[*]}.${ADVICE:+ $ADVICE}"
}

# unpack_packages DIR PACKAGE...: downloads packages and unpacks them into DIR.
# DIR/version gets the version of the last.
unpack_packages() {
	local dir=$1 deb
	shift
	mkdir -p "$dir/.debs"
	if ! (cd "$dir/.debs" && apt-get "${APT_OPTIONS[@]}" -qq download "$@" >&2); then
		need_offered "$@"
		die "cannot download $* from Debian."
	fi
	for deb in "$dir"/.debs/*.deb; do
		dpkg-deb -x "$deb" "$dir"
		dpkg-deb -f "$deb" Version >"$dir/version"
	done
	rm -r "$dir/.debs"
}

# Prints the packages, and everything that they need.
with_dependencies() {
	apt-get "${APT_OPTIONS[@]}" -s install --no-install-recommends "$@" | awk '$1 == "Inst" { print $2 }' ||
		{ need_offered "$@" && die "apt cannot work out what $* need."; }
}

# unpack_with_dependencies DIR PACKAGE...
unpack_with_dependencies() {
	local packages
	packages=$(with_dependencies "${@:2}")
	# shellcheck disable=SC2086 # One word for each package.
	unpack_packages "$1" $packages
}

# unpack_with_libraries DIR PACKAGE...: for programs that run with this machine's C library and
# C compilers.
unpack_with_libraries() {
	local libraries
	libraries=$(with_dependencies "${@:2}" | awk '/^libstd-rust/ ||
		/^(lib|zlib)/ && !/-dev$|^lib(c6|c-|gcc|stdc|clang|binutils|[a-z]*san[0-9])/')
	# shellcheck disable=SC2086 # One word for each package.
	unpack_packages "$@" $libraries
}

# write_loader DIR PROGRAM OPTIONS [VARIABLE=VALUE]: writes DIR/bin/PROGRAM, which runs the one that
# is unpacked in DIR/root with the C library that is unpacked beside it.
write_loader() {
	local libraries=$1/root/usr/lib/x86_64-linux-gnu
	mkdir -p "$1/bin"
	cat >"$1/bin/$2" <<-EOF
		#!/bin/sh
		${4:+export $4}
		exec $libraries/ld-linux-x86-64.so.2 --library-path $libraries $1/root/usr/bin/$2 $3 "\$@"
	EOF
	chmod +x "$1/bin/$2"
}

# unpack_linux PACKAGE DIR: puts the tree of a linux-source package in DIR/linux.
unpack_linux() {
	local -x ADVICE="Choose another KVER or RELEASE, or delete $CACHE/debian/choice-* to look again."
	need_disk 2200 "the kernel source"
	say "downloading and unpacking $1 into $2"
	rm -rf "$2/linux" "$2/package"
	mkdir "$2/linux"
	with_trixie amd64 unpack_packages "$2/package" "$1"
	xz -dc -T0 "$2"/package/usr/src/linux-source-*.tar.xz | tar -x -C "$2/linux" --strip-components=1
	mv "$2/package/version" "$2"
	rm -r "$2/package"
}

unpack_dkms() { with_release "$1" amd64 unpack_packages "$2" dkms; }

# use_dkms trixie|bookworm: unpacks that release's dkms in the cache, and sets DKMS to it. It is not
# installed, because it would then hook into this machine's kernel upgrades.
use_dkms() {
	need_packages bubblewrap:bwrap
	cached "$CACHE/tools/dkms-$1" unpack_dkms "$1"
	export DKMS=$CACHE/tools/dkms-$1/usr/sbin/dkms
}
