#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# dkms builds the source package and the template, and skips what cannot build them.
# only: arch=x86_64 profile=default backend=native kernel=test kver=7.3
# runs: by name

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
release=$(cat "$KDIR/include/config/kernel.release") version=$(cat "$ROOT/VERSION")
use_dkms() { program=$(bash -c ". '$ROOT/scripts/setup/target.sh'; use_dkms $1; echo \$DKMS") || give_up "dkms is set up"; }
use_dkms trixie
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
for name in "$release" 7.3.0-norust 7.3.0-nometadata 6.18.0; do kernel "$name"; done
sed -i '/^CONFIG_RUST=/d' root/usr/lib/modules/7.3.0-norust/build/include/config/auto.conf
rm -r root/usr/lib/modules/7.3.0-no*/build/rust

# Runs it in a root of its own, in which this machine's files are read-only.
dkms() {
	libraries=$(find /usr/lib -mindepth 1 -maxdepth 1 ! -name modules ! -name dkms -printf '--ro-bind-try %p %p\n')
	# shellcheck disable=SC2086 # Three words for each.
	bwrap --unshare-user --uid 0 --gid 0 --ro-bind / / --dev /dev --bind "$SCRATCH" "$SCRATCH" \
		--tmpfs /usr/lib $libraries --bind root/usr/lib/modules /usr/lib/modules --bind root/boot /boot \
		--bind root/usr/src /usr/src --bind root/var/lib /var/lib \
		env -i PATH="$PATH:/usr/sbin" TMPDIR="$SCRATCH" LIBCLANG_PATH="${LIBCLANG_PATH:-}" "$program" "$@"
}

for package in "katomic/$version" hello_katomic/0.1; do
	check "dkms add $package" dkms add "$package"
done
check "dkms build" dkms build "katomic/$version" -k "$release"
check "dkms install" dkms install "katomic/$version" -k "$release"
check "a kernel's upgrade builds and installs the template" dkms autoinstall -k "$release"
equal "modprobe loads both" "4 4" "$(in_vm "modprobe -a -d $SCRATCH/root/usr test_local hello_katomic
	echo 0 >/sys/kernel/debug/test_local/period_ms
	cd /sys/kernel/debug && echo 1 >test_local/reset && echo 1 >test_local/trigger
	cat test_local/sum hello_katomic/greetings" 2>vm.log | xargs)"

# upgrade ACTION RELEASE: prints the status of what that kernel's hook runs, and who gave advice.
upgrade() {
	dkms "$1" -k "$2" >log 2>&1
	echo $? "$(sed -n 's/: .*libkernel.rmeta.*KERNEL=debian.*//p' log | sort -u)" | xargs
}
for hook in bookworm:autoinstall trixie:autoinstall trixie:kernel_postinst; do
	use_dkms "${hook%:*}"
	equal "$hook passes over a kernel without Rust, and an old one" "0 0" \
		"$(upgrade "${hook#*:}" 7.3.0-norust) $(upgrade "${hook#*:}" 6.18.0)"
	equal "$hook passes over headers without metadata, with a line from each" "0 hello_katomic katomic" \
		"$(upgrade "${hook#*:}" 7.3.0-nometadata)"
done
for name in 7.3.0-norust 7.3.0-nometadata 6.18.0; do
	refused "a build for $name is excluded" BUILD_EXCLUSIVE dkms build hello_katomic/0.1 -k $name
done
equal "the advice is one line" 1 "$(dkms build hello_katomic/0.1 -k 7.3.0-nometadata 2>&1 | grep -c rmeta)"

for package in "katomic/$version" hello_katomic/0.1; do
	check "dkms remove $package" dkms remove "$package" --all
done
equal "no module is left" "" "$(dkms status && find root -name '*.ko*')"
finish
