#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# dkms builds the source package and the template, and skips the kernels that cannot build them.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual
# group: slow
# runs: alone

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
release=$(cat "$KDIR/include/config/kernel.release") version=$(cat "$ROOT/VERSION")
use_dkms() { program=$(with_scripts "use_dkms $1; echo \$DKMS") || give_up "dkms is set up"; }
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
for name in "$release" 7.3.0-norust 7.3.0-nometadata 6.9.0 7.10.0; do kernel "$name"; done
sed -i '/^CONFIG_RUST=/d' root/usr/lib/modules/7.3.0-norust/build/include/config/auto.conf
rm -r root/usr/lib/modules/7.3.0-no*/build/rust

# in_root COMMAND...: runs COMMAND as root in a sandbox, where this machine's files are read-only.
in_root() {
	libraries=$(find /usr/lib -mindepth 1 -maxdepth 1 ! -name modules ! -name dkms ! -name katomic -printf '--ro-bind-try %p %p\n')
	# shellcheck disable=SC2086 # Three words for each.
	bwrap --unshare-user --uid 0 --gid 0 --ro-bind / / --dev /dev --bind "$SCRATCH" "$SCRATCH" \
		--tmpfs /usr/lib $libraries --bind root/usr/lib/modules /usr/lib/modules --bind root/boot /boot \
		--bind root/usr/src /usr/src --bind root/var/lib /var/lib ${mounts:-} \
		env -i PATH="${path:-$PATH}:/usr/sbin" TMPDIR="$SCRATCH" LIBCLANG_PATH="${LIBCLANG_PATH:-}" "$@"
}
dkms() { in_root "$program" "$@"; }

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

# upgrade ACTION RELEASE: runs dkms as a kernel upgrade does. Prints its exit status, and the
# packages that advised KERNEL=debian.
upgrade() {
	dkms "$1" -k "$2" >log 2>&1
	echo $? "$(sed -n 's/: .*libkernel.rmeta.*KERNEL=debian.*//p' log | sort -u)" | xargs
}
for hook in bookworm:autoinstall trixie:autoinstall trixie:kernel_postinst; do
	use_dkms "${hook%:*}"
	equal "$hook passes over a kernel without Rust, and an old one" "0 0" \
		"$(upgrade "${hook#*:}" 7.3.0-norust) $(upgrade "${hook#*:}" 6.9.0)"
	equal "$hook passes over headers without metadata, with a line from each" "0 hello_katomic katomic" \
		"$(upgrade "${hook#*:}" 7.3.0-nometadata)"
done
tool rustc 'echo "rustc 1.99.0 (a later release)"'
for path in "$SCRATCH/bin:$PATH" "$(path_without 'rustc*')"; do
	dkms kernel_postinst -k 7.10.0 >log 2>&1
	equal "the upgrade goes on without the kernel's rustc, with a line from each" "0 2" \
		"$? $(grep "skipping Linux 7.10.0, which needs 'rustc" log | sort -u | wc -l)"
done
path=
for name in 7.3.0-norust 7.3.0-nometadata 6.9.0; do
	refused "a build for $name is excluded" BUILD_EXCLUSIVE dkms build hello_katomic/0.1 -k $name
done
equal "the advice is one line" 1 "$(dkms build hello_katomic/0.1 -k 7.3.0-nometadata 2>&1 | grep -c rmeta)"

for package in "katomic/$version" hello_katomic/0.1; do
	check "dkms remove $package" dkms remove "$package" --all
done
equal "no module is left" "" "$(dkms status && find root -name '*.ko*')"

# The real dpkg runs the packages' own scripts, in a root that has dkms and nothing else installed.
rm -r root/usr/src/*
find root/usr/lib/modules -mindepth 1 -maxdepth 1 ! -name "$release" -exec rm -r {} +
mkdir -p root/var/lib/dpkg root/doc
path=${program%/*}:$PATH mounts="--ro-bind ${program%/sbin/dkms}/lib/dkms /usr/lib/dkms --bind root/doc /usr/share/doc"
dpkg_() { in_root dpkg --force-depends --log /dev/null "$@"; }
# dpkg removes a folder once no package owns it. On a real system other packages own these folders,
# so a dummy package does here.
mkdir -p base/DEBIAN base/usr/src/base base/usr/share/doc base/usr/lib/modules
touch base/usr/src/base/own-file
printf '%s\n' 'Package: base' 'Version: 1' 'Architecture: all' 'Maintainer: test' 'Description: folders' >base/DEBIAN/control
{ dpkg-deb --root-owner-group -b base base.deb && dpkg_ -i "$SCRATCH/base.deb"; } >log 2>&1 ||
	give_up "a package owns the system's folders" "$(cat log)"
prebuilt=katomic-modules-$release
for order in "$prebuilt katomic-dkms" "katomic-dkms $prebuilt"; do
	for package in $order; do
		check "dpkg installs $package" dpkg_ -i "$SCRATCH/debs/$package"_*.deb
	done
	equal "neither has changed the other's files" "" "$(dpkg_ --verify 2>&1 | grep -v /usr/share/)"
	equal "dkms has built only if it came first" "$(echo "$order" | grep -c '^katomic-dkms')" "$(dkms status | grep -c installed)"
	for package in $order; do
		check "dpkg purges $package" dpkg_ -P "$package"
	done
	equal "no module is left" "" "$(find root -name '*.ko*')"
done
finish
