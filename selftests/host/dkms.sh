#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Debian 13's dkms builds the source package and the template, and skips what cannot build them.
# only: arch=x86_64 profile=default backend=native kernel=test kver=7.3

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
release=$(cat "$KDIR/include/config/kernel.release") version=$(cat "$ROOT/VERSION")
dkms_root=$(bash -c ". '$ROOT/scripts/setup/target.sh'; use_dkms; echo \$DKMS_ROOT") || give_up "dkms is set up"
packages "$SCRATCH/debs"
dpkg-deb -x "debs/katomic-dkms_${version}_all.deb" root
mkdir -p root/var/lib/dkms root/boot
cp -r "$ROOT/samples/standalone" root/usr/src/hello_katomic-0.1

# kernel RELEASE: an installed kernel, with headers.
kernel() {
	mkdir -p "root/usr/lib/modules/$1"
	cp "$KDIR"/modules.builtin* "$KDIR/modules.order" "root/usr/lib/modules/$1"
	touch "root/usr/lib/modules/$1/modules.dep"
	cp -al headers "root/usr/lib/modules/$1/build"
}
headers "$SCRATCH/headers"
for name in "$release" 7.3.0-norust 7.3.0-nometadata; do kernel "$name"; done
sed -i '/^CONFIG_RUST=/d' root/usr/lib/modules/7.3.0-norust/build/.config
rm -r root/usr/lib/modules/7.3.0-no*/build/rust

# Runs it in a root of its own, in which this machine's files are read-only.
dkms() {
	libraries=$(find /usr/lib -mindepth 1 -maxdepth 1 ! -name modules ! -name dkms -printf '--ro-bind-try %p %p\n')
	# shellcheck disable=SC2086 # Three words for each.
	bwrap --unshare-user --uid 0 --gid 0 --ro-bind / / --dev /dev --bind "$SCRATCH" "$SCRATCH" \
		--tmpfs /usr/lib $libraries --bind root/usr/lib/modules /usr/lib/modules --bind root/boot /boot \
		--bind root/usr/src /usr/src --bind root/var/lib /var/lib \
		env -i PATH="$PATH:/usr/sbin" TMPDIR="$SCRATCH" LIBCLANG_PATH="${LIBCLANG_PATH:-}" "$dkms_root/usr/sbin/dkms" "$@"
}

for package in "katomic/$version" hello_katomic/0.1; do
	check "dkms add $package" dkms add "$package"
	check "dkms build $package" dkms build "$package" -k "$release"
	check "dkms install $package" dkms install "$package" -k "$release"
done
equal "modprobe loads both" "4 4" "$(in_vm "modprobe -a -d $SCRATCH/root/usr test_local hello_katomic
	echo 0 >/sys/kernel/debug/test_local/period_ms
	cd /sys/kernel/debug && echo 1 >test_local/reset && echo 1 >test_local/trigger
	cat test_local/sum hello_katomic/greetings" 2>vm.log | xargs)"

check "the upgrade of a kernel without Rust goes on" dkms autoinstall -k 7.3.0-norust
cp "$SCRATCH/output" log
equal "both packages were excluded" 2 "$(grep -c BUILD_EXCLUSIVE log)"
check "so does that of one whose headers lack the metadata" dkms autoinstall -k 7.3.0-nometadata
cp "$SCRATCH/output" log
equal "and each says in one line what to do" "hello_katomic katomic" \
	"$(sed -n 's/: .*libkernel.rmeta.*KERNEL=debian.*//p' log | sort | xargs)"

for package in "katomic/$version" hello_katomic/0.1; do
	check "dkms remove $package" dkms remove "$package" --all
done
equal "no module is left" "" "$(dkms status && find root -name '*.ko*')"
finish
