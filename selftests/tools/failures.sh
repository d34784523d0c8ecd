#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# A step that fails says so, and damages nothing.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
checkout katomic

make -s -C katomic dist 2>/dev/null
before=$(cksum katomic/katomic-*)
mkdir katomic/.git
refused "make dist fails if git does" 'git cannot list' make -s -C katomic dist
equal "and leaves the earlier tarball alone" "$before" "$(cksum katomic/katomic-*)"
refused "so does make lint" 'git cannot list' make -s -C katomic lint
rmdir katomic/.git

refused "a test stops if it gets no scratch folder" mktemp \
	env TMPDIR=/nonexistent sh -c '. katomic/selftests/ktap.sh; pass one; finish'
refused "so does make doctor" 'no scratch folder' env TMPDIR=/nonexistent make -s -C katomic doctor

tool apt-get 'exit 100'
for try in first second; do
	refused "package lists that cannot be had fail the $try time" 'cannot download' \
		env PATH="$SCRATCH/bin:$PATH" KATOMIC_CACHE="$SCRATCH/cache" DEBIAN_MIRROR=file:/none \
		bash -c '. katomic/scripts/setup/target.sh; with_trixie amd64 true || exit'
done

mkdir -p katomic/mine katomic/build
touch katomic/mine/driver.ko katomic/samples/test_local.ko
make -s -C katomic clean
equal "make clean spares a user's folder in the checkout" katomic/mine/driver.ko "$(find katomic -name '*.ko')"
mkdir -p katomic/build/cache
refused "and a cache in build/" 'nothing was removed' make -s -C katomic clean KATOMIC_CACHE=build/cache
finish
