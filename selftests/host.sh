# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh
#
# Helpers for the selftests that run on the host.

# shellcheck source=selftests/ktap.sh
. "$ROOT/selftests/ktap.sh"
# shellcheck source=scripts/lib/architecture.sh
. "$ROOT/scripts/lib/architecture.sh"

# builds_cleanly COMMAND...: fails on a warning too, and leaves the output in build.log.
builds_cleanly() {
	"$@" >"$SCRATCH/build.log" 2>&1
	_status=$?
	cat "$SCRATCH/build.log"
	[ $_status = 0 ] && ! warnings_in "$SCRATCH/build.log" >/dev/null
}

# headers DIR: installs into DIR what the kernel's own script puts in a headers package, and adds
# the crates' metadata.
headers() (
	cd "$KDIR" &&
		srctree=$KSRC SRCARCH=x86 CC=cc HOSTCC=cc sh "$KSRC/scripts/package/install-extmod-build" "$1" &&
		cp --parents rust/*.rmeta rust/*.so "$1"
)

# tool NAME BODY: writes a shell script to $SCRATCH/bin/NAME.
tool() {
	mkdir -p "$SCRATCH/bin"
	printf '#!/bin/sh\n%s\n' "$2" >"$SCRATCH/bin/$1"
	chmod +x "$SCRATCH/bin/$1"
}

# rustc_without PATTERN: makes $SCRATCH/bin/edited-rustc, which does not see the options that match.
rustc_without() {
	grep -v "$1" "$KDIR/include/generated/rustc_cfg" >"$SCRATCH/rustc_cfg"
	# shellcheck disable=SC2016 # The script expands them.
	tool edited-rustc 'for word; do
	shift
	case $word in @*/rustc_cfg) word=@'"$SCRATCH"'/rustc_cfg ;; esac
	set -- "$@" "$word"
done
exec rustc "$@"'
}

# path_without PATTERN: prints a folder with links to every program on PATH but those that match.
path_without() {
	_dir=$(mktemp -d "$SCRATCH/path.XXXXXX") || exit
	echo "$PATH" | tr : '\n' | grep -v /shims | while read -r _each; do
		[ ! -d "$_each" ] || find "$_each/" -maxdepth 1 -mindepth 1 -exec ln -s -t "$_dir" {} + 2>/dev/null
	done
	find "$_dir" -name "$1" -delete
	echo "$_dir"
}

fingerprint() { find "$1" -printf '%p %s %T@\n' | sort | cksum; }

# in_vm COMMANDS: runs them in a guest, which stops at the first that fails.
in_vm() { CMD="set -e; $1" "$ROOT/scripts/vm.sh"; }

# in_guest COMMANDS [CPUS]: runs them as a test in a run of its own, and prints that run's KTAP.
in_guest() {
	printf '# vm: cpus=%s\n# kopts: kmemleak=off\n. ./lib.sh\n%s; finish\n' "${2:-1}" "$1" >"$SCRATCH/guest.sh"
	TESTS=$SCRATCH/guest.sh python3 -B -m harness.runner
}

# checkout DIR: copies the project's files there.
checkout() {
	mkdir -p "$1" &&
		bash -c ". '$ROOT/scripts/lib/common.sh'; source_files" | tar -C "$ROOT" -c -T - | tar -C "$1" -x
}

# with_scripts COMMANDS: runs them in a shell that has the functions of set-up.
with_scripts() { bash -c ". '$ROOT/scripts/setup/target.sh'; $1"; }

# parsed FILE: prints the totals that the kernel's kunit.py finds in FILE, and any parse errors.
parsed() {
	python3 -B "$KSRC/tools/testing/kunit/kunit.py" parse "$1" | sed -n 's/.*Testing complete. //p; /\[ERROR\]/p'
}

# packages DIR: builds the Debian packages in DIR, and checks them with lintian.
packages() {
	mkdir "$1"
	check "the packages build" env -u KDIR bash "$ROOT/scripts/targets/deb.sh" "$1"
	equal "there are three" "dkms modules selftests" "$(find "$1" -type f | sed 's/.*katomic-\([a-z]*\).*/\1/' | sort | xargs)"
	with_scripts 'need_packages lintian:lintian' 2>"$SCRATCH/output" ||
		give_up "lintian is installed" "$(cat "$SCRATCH/output")"
	check "lintian finds no error" lintian --fail-on error "$1"/*.deb
}
