# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Downloads from Debian 13 and its backports through a private apt state, which
# leaves the system's sources alone and needs no root.

DEBIAN_KEYRING=/usr/share/keyrings/debian-archive-keyring.gpg

# Prints the major version of Debian that this is, or nothing.
debian_version() {
	awk -F= '{ gsub(/"/, ""); os[$1] = $2 } END { if (os["ID"] == "debian") print os["VERSION_ID"] }' \
		"${OS_RELEASE:-/etc/os-release}" 2>/dev/null || true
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

# with_trixie DEB_ARCH COMMAND...: runs COMMAND with apt pointed at fresh package lists.
with_trixie() {
	have apt-get || die "this step downloads Debian packages and needs apt-get."
	locked "$CACHE/apt/$1" run_in_apt_state "$@"
}

run_in_apt_state() {
	local arch=$1 dir=$CACHE/apt/$1 mirror suite
	shift
	mirror=$(debian_mirror)
	mkdir -p "$dir"/{lists/partial,cache/archives/partial,parts}
	touch "$dir/status"
	for suite in trixie trixie-backports; do
		echo "deb [arch=$arch signed-by=$DEBIAN_KEYRING target=Packages] $mirror $suite main"
	done >"$dir/sources.list"
	APT_OPTIONS=(
		-o "Dir::Etc::SourceList=$dir/sources.list" -o "Dir::Etc::SourceParts=$dir/parts"
		-o "Dir::State::Lists=$dir/lists" -o "Dir::State::status=$dir/status"
		-o "Dir::Cache=$dir/cache" -o "APT::Architecture=$arch" -o "APT::Architectures=$arch"
		-o "APT::Sandbox::User=$(id -un)" -o Acquire::Retries=3 -o APT::Update::Error-Mode=any
	)
	if [[ ! $(find "$dir" -maxdepth 1 -name updated -mmin -60) ]]; then
		apt-get "${APT_OPTIONS[@]}" -qq update >&2
		touch "$dir/updated"
	fi
	"$@"
}

trixie_cache() { apt-cache "${APT_OPTIONS[@]}" "$@"; }

# unpack_packages DIR PACKAGE...: downloads packages and unpacks them into DIR.
# DIR/version gets the version of the last.
unpack_packages() {
	local dir=$1 deb
	shift
	mkdir -p "$dir/.debs"
	(cd "$dir/.debs" && apt-get "${APT_OPTIONS[@]}" -qq download "$@" >&2) ||
		die "cannot download $* from Debian 13 or its backports."
	for deb in "$dir"/.debs/*.deb; do
		dpkg-deb -x "$deb" "$dir"
		dpkg-deb -f "$deb" Version >"$dir/version"
	done
	rm -r "$dir/.debs"
}

# unpack_with_dependencies DIR PACKAGE...: the same, with everything that they need.
unpack_with_dependencies() {
	local packages
	packages=$(apt-get "${APT_OPTIONS[@]}" -s install --no-install-recommends "${@:2}" |
		awk '$1 == "Inst" { print $2 }')
	# shellcheck disable=SC2086 # One word for each package.
	unpack_packages "$1" $packages
}

# unpack_linux PACKAGE DIR: puts the tree of a linux-source package in DIR/linux.
unpack_linux() {
	need_disk 2200 "the kernel source"
	say "downloading and unpacking $1 into $2"
	rm -rf "$2/linux" "$2/package"
	mkdir "$2/linux"
	with_trixie amd64 unpack_packages "$2/package" "$1"
	xz -dc -T0 "$2"/package/usr/src/linux-source-*.tar.xz | tar -x -C "$2/linux" --strip-components=1
	mv "$2/package/version" "$2"
	rm -r "$2/package"
}
