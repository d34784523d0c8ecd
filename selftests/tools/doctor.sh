#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make doctor` and a failed build both name the cause of the failure in one line.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual

. "$(dirname "$0")/../host.sh"
unset KERNEL LLVM
whole=$SCRATCH/headers broken=$SCRATCH/kernel
headers "$whole"
cp -r "$ROOT/samples/standalone" "$SCRATCH/module"

# kernel FILE...: makes $broken a copy of the headers without those files.
kernel() {
	rm -rf "$broken"
	cp -al "$whole" "$broken"
	(cd "$broken" && rm -rf "$@")
}

configure() { sed -i "$1" "$broken/include/config/auto.conf"; }

# diagnosed NAME PATTERN VARIABLE...: both `make doctor` and a build of the template must fail with
# a message that matches PATTERN. `make doctor` may print at most two lines about it.
diagnosed() {
	name=$1 pattern=$2
	shift 2
	refused "make doctor: $name" "^katomic: .*$pattern" make -s -C "$ROOT" doctor KDIR="$broken" "$@"
	[ "$(grep -cvE '^(ok:|make)' "$SCRATCH/output")" -le 2 ] || fail "$name takes two lines at most"
	refused "the template: $name" "^katomic: .*$pattern" \
		make -s -j2 -C "$SCRATCH/module" KATOMIC="$ROOT" KDIR="$broken" "$@"
}

check "headers with the metadata are healthy" make -s -C "$ROOT" doctor KDIR="$whole"

diagnosed "no such KDIR" 'no kernel at KDIR=.*Set KDIR'
mkdir "$broken"
diagnosed "an empty folder" 'not a configured and built kernel'
kernel rust
diagnosed "headers without metadata" 'no Rust crate metadata.*KERNEL=debian'
refused "make KDIR= says the same" '^katomic: .*no Rust crate metadata' \
	make -s -C "$ROOT" KDIR="$broken" MO="$SCRATCH/out"
release=$(cat "$KDIR/include/config/kernel.release")
ln -s /nonexistent/linux-lib-rust/rust "$broken/rust"
for system in "ubuntu linux-lib-rust-$release" "fedora kernel-devel-$release" 'arch linux-headers'; do
	echo "ID=${system% *}" >"$SCRATCH/${system% *}"
	refused "make doctor names the package on ${system% *}" "no Rust crate metadata.* install ${system#* }" \
		env KATOMIC_OS_RELEASE="$SCRATCH/${system% *}" make -s -C "$ROOT" doctor KDIR="$broken"
done
configure '/^CONFIG_RUST=/d'
diagnosed "CONFIG_RUST off" 'CONFIG_RUST is off.*CONFIG_RUST_IS_AVAILABLE.*CONFIG_RUST=y'
rm "$broken/include/generated/utsrelease.h"
echo '#define UTS_RELEASE "6.12.48+deb13-amd64"' >"$broken/include/generated/utsrelease.h"
diagnosed "an old kernel" 'Linux 6.12.48.* is too old.*6.18'
kernel scripts/basic/fixdep
diagnosed "incomplete headers" 'headers are incomplete.*fixdep'
kernel include/linux/percpu-defs.h
refused "make doctor: a cause that it does not know" 'a trial build failed: .*percpu-defs.h.* not found' \
	make -s -C "$ROOT" doctor KDIR="$broken"
rm "$broken/include/generated/utsrelease.h"
echo '#define UTS_RELEASE "7.10.1"' >"$broken/include/generated/utsrelease.h"
diagnosed "a kernel that is newer than any tested" 'Linux 7.10.1 is newer than .* tested on'

kernel nothing
diagnosed "no bindgen" 'no /nonexistent/bindgen.*cargo install' BINDGEN=/nonexistent/bindgen
diagnosed "no ld.lld" 'there is no ld.lld' PATH="$(path_without 'ld.lld*')"
# shellcheck disable=SC2016 # The script expands it.
tool rustc 'case $1 in --version) echo "rustc 1.80.0 (old)" ;; *) exit 1 ;; esac'
diagnosed "another rustc" "'rustc 1.80.0 \(old\)'.*'rustc $(rustc -V | cut -d' ' -f2) " RUSTC="$SCRATCH/bin/rustc"
mkdir -p "$SCRATCH/cache-of-debian/kernel"
cp -al "$broken" "$SCRATCH/cache-of-debian/kernel/debian-7.3"
diagnosed "Debian's kernel without its compilers" 'eval .* env KERNEL=debian' RUSTC="$SCRATCH/bin/rustc" \
	KATOMIC_CACHE="$SCRATCH/cache-of-debian" KDIR="$SCRATCH/cache-of-debian/kernel/debian-7.3"

# As on Ubuntu: the metadata is behind a link, and the kernel's compiler has its version in its name.
mv "$broken/rust" "$SCRATCH/linux-lib-rust" && ln -s "$SCRATCH/linux-lib-rust" "$broken/rust"
versioned=rustc-$(rustc -V | cut -d' ' -f2 | cut -d. -f1,2)
refused "on Ubuntu the compiler's package is named" "Install $versioned\." \
	env KATOMIC_OS_RELEASE="$SCRATCH/ubuntu" PATH="$SCRATCH/bin:$PATH" make -s -C "$ROOT" doctor KDIR="$broken"
tool "$versioned" "exec $(command -v rustc) \"\$@\""
check "once it is installed, make finds it" \
	env PATH="$SCRATCH/bin:$PATH" make -s -j2 -C "$SCRATCH/module" KATOMIC="$ROOT" KDIR="$broken"
rm "$SCRATCH/bin/rustc" "$SCRATCH/bin/$versioned"

mv "$broken" "$SCRATCH/my kernel"
diagnosed "a space in KDIR" "cannot take the path of KDIR.*Move it" KDIR="$SCRATCH/my kernel"
mkdir "$SCRATCH/my katomic"
cp -r "$ROOT/Makefile" "$ROOT/VERSION" "$ROOT/scripts" "$ROOT/samples" "$SCRATCH/my katomic"
for goal in doctor modules run; do
	refused "make $goal: a space in katomic's path" 'cannot take the path' make -s -C "$SCRATCH/my katomic" $goal
done

tool df 'printf "Filesystem\nsmall 1000 900 100 90%% /\n"'
for goal in doctor run; do
	refused "make $goal: too little disk" 'too little disk.* 100 MiB free.*KATOMIC_CACHE' \
		env -u KDIR PATH="$SCRATCH/bin:$PATH" KATOMIC_CACHE="$SCRATCH/cache" make -s -C "$ROOT" $goal
done
refused "make doctor: no QEMU" 'no QEMU.*Install it' \
	env -u KDIR PATH="$(path_without 'qemu*')" KATOMIC_CACHE="$SCRATCH/cache" make -s -C "$ROOT" doctor

# With MAKE=echo, the template prints the arguments that it would pass to Kbuild.
toolchain() { make -s -C "$SCRATCH/module" KATOMIC="$ROOT" KDIR="$broken" MAKE=echo | grep -o 'LLVM=[^ ]*'; }
kernel nothing
equal "an LLVM kernel is detected" LLVM=1 "$(toolchain)"
configure '/^CONFIG_\(CC_IS_CLANG\|LD_IS_LLD\)=/d'
equal "a GCC kernel is detected" LLVM= "$(toolchain)"
finish
