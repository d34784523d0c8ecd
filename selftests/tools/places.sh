#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The checkout, the cache and the user's module work wherever they are, and whoever owns them.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual
# shellcheck disable=SC2016,SC2088 # The commands expand the variables, and katomic the tildes.

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit

entry() { KATOMIC_CACHE=$1 with_scripts 'fill() { echo "$1" >"$1/path"; }; cached "$CACHE/entry" fill'; }
entry "$SCRATCH/cache" && cp -a cache copied && entry "$SCRATCH/copied" 2>/dev/null
equal "an entry of a copied cache is made again" "$SCRATCH/copied/entry" "$(cat copied/entry/path)"
touch fragment
equal "a path may start with a tilde" "$SCRATCH/cache $SCRATCH/fragment $SCRATCH/linux" \
	"$(HOME=$SCRATCH KATOMIC_CACHE='~/cache' KATOMIC_KCONFIG='~/fragment' KATOMIC_KSRC='~/linux' \
		with_scripts 'echo $CACHE $KCONFIG $KSRC')"

# virtme-ng hides /var/tmp, and refuses to mount a folder whose name has a tilde.
hidden=$(mktemp -d /var/tmp/katomic.XXXXXX) || give_up "there is a folder in /var/tmp"
trap 'chmod -R u+w "$hidden" "$SCRATCH"; rm -rf "$hidden" "$SCRATCH"' EXIT
checkout "$hidden/katomic~1"
cp -r "$ROOT/samples/standalone" "$hidden/module~1"
echo "cat $hidden/katomic~1/VERSION" >>"$hidden/module~1/test.sh"
check "a module is tested in a folder that the guest hides" \
	env HOME="$hidden" KATOMIC_CACHE="$CACHE" make -s -C "$hidden/module~1" test KATOMIC='~/katomic~1'
equal "and the guest sees a checkout there" "$(cat "$ROOT/VERSION")" "$(tail -n 1 output)"

# Root may write anywhere, unless it gives that right up.
restricted() {
	[ "$(id -u)" != 0 ] || set -- setpriv --bounding-set=-dac_override "$@"
	"$@"
}
# What these would put in the cache is put into a scratch folder.
in_scratch() {
	restricted bash -c '. "$0/scripts/setup/target.sh"; use_kernel; CACHE=$1; eval "$2"' "$hidden/katomic~1" "$SCRATCH/cache" "$1"
}
chmod -R a-w "$hidden"
equal "a read-only checkout builds in the cache" "$SCRATCH/cache/build" "$(dirname "$(in_scratch output_folder)")"
check "a read-only module is tested" restricted make -s -C "$hidden/module~1" test KATOMIC="$hidden/katomic~1"
copy=$(sed -n 's/^katomic: .* is built and tested in //p' "$SCRATCH/output")
check "in a copy" rm -r "$copy" "$copy.lock"
refused "make names MO for it" 'is read-only. Add MO=' restricted make -s -C "$hidden/module~1" KATOMIC="$ROOT"
chmod -R a-w cache
refused "a read-only cache that lacks something says so" 'cannot write to .*KATOMIC_CACHE' \
	in_scratch 'cached "$CACHE/other" true'
check "one that has it serves" in_scratch 'cached "$CACHE/entry" false'

checkout owned
(cd owned && git init -q)
check "make dist takes a checkout that git distrusts" env GIT_TEST_ASSUME_DIFFERENT_OWNER=1 \
	GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 make -s -C owned dist
check "and packs its files" tar -tf owned/katomic-*.tar.gz --wildcards '*/src/lib.rs'
finish
