#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make doctor`, and the build before it starts, name each cause in a line.
# only: arch=x86_64 profile=default backend=native kernel=test kver=7.3

. "$(dirname "$0")/../ktap.sh"
unset KERNEL
real=$KDIR
fake=$SCRATCH/kernel

# kernel [SED-SCRIPT]: the files that the checks read, with the configuration changed.
kernel() {
	rm -rf "$fake"
	mkdir "$fake"
	(cd "$real" && cp --parents Makefile include/config/auto.conf include/generated/utsrelease.h "$fake")
	mkdir "$fake/rust"
	touch "$fake/rust/libkernel.rmeta"
	sed -i "${1:-}" "$fake/include/config/auto.conf"
}

# tool NAME BODY: a program in $SCRATCH/bin.
tool() {
	mkdir -p "$SCRATCH/bin"
	printf '#!/bin/sh\n%s\n' "$2" >"$SCRATCH/bin/$1"
	chmod +x "$SCRATCH/bin/$1"
}

# diagnosed NAME PATTERN VARIABLE...: both the doctor and the build say it, and little else.
diagnosed() {
	name=$1 pattern=$2
	shift 2
	for goal in doctor modules; do
		refused "make $goal: $name" "^katomic: .*$pattern" make -s -C "$ROOT" $goal KDIR="$fake" "$@"
		[ "$(grep -cvE '^(ok:|make)' "$SCRATCH/output")" -le 2 ] || fail "$name takes two lines at most"
	done
}

check "the test kernel is healthy" make -s -C "$ROOT" doctor KDIR="$real"

diagnosed "no such KDIR" 'no kernel at KDIR=.*Set KDIR'
mkdir "$fake"
diagnosed "an empty folder" 'not a configured and built kernel'
kernel '/^CONFIG_RUST=/d'
diagnosed "CONFIG_RUST off" 'CONFIG_RUST is off.*CONFIG_RUST_IS_AVAILABLE.*CONFIG_RUST=y'
kernel
rm "$fake/rust/libkernel.rmeta"
diagnosed "headers without metadata" 'no Rust crate metadata.*KERNEL=debian'
kernel 's/^CONFIG_RUSTC_VERSION_TEXT=.*/CONFIG_RUSTC_VERSION_TEXT=rustc 1.80.0 (old)/'
diagnosed "another rustc" "'rustc $(rustc -V | cut -d' ' -f2) .*'rustc 1.80.0 \(old\)'"
mkdir -p "$SCRATCH/cache-of-debian/kernel"
cp -r "$fake" "$SCRATCH/cache-of-debian/kernel/debian-7.3"
diagnosed "Debian's kernel without its compilers" 'eval .* env KERNEL=debian' \
	KATOMIC_CACHE="$SCRATCH/cache-of-debian" KDIR="$SCRATCH/cache-of-debian/kernel/debian-7.3"
kernel
diagnosed "no rust-src" 'no rust-src.*rustup component add' RUST_LIB_SRC=/nonexistent
diagnosed "no bindgen" 'no /nonexistent/bindgen.*cargo install' BINDGEN=/nonexistent/bindgen
echo '#define UTS_RELEASE "6.12.48+deb13-amd64"' >"$fake/include/generated/utsrelease.h"
diagnosed "an old kernel" 'Linux 6.12.48.* is too old.*7.2'

kernel
mv "$fake" "$SCRATCH/my kernel"
diagnosed "a space in KDIR" "cannot take the path of KDIR.*Move it" KDIR="$SCRATCH/my kernel"
mkdir "$SCRATCH/my katomic"
cp -r "$ROOT/Makefile" "$ROOT/VERSION" "$ROOT/scripts" "$ROOT/samples" "$SCRATCH/my katomic"
for goal in doctor modules run; do
	refused "make $goal: a space in katomic's path" 'cannot take the path' make -s -C "$SCRATCH/my katomic" $goal
done

tool df 'printf "Filesystem\nsmall 1000 900 100 90%% /\n"'
for goal in doctor run; do
	refused "make $goal: too little disk" 'too little disk.* 100 MiB free.*KATOMIC_CACHE' \
		env PATH="$SCRATCH/bin:$PATH" KATOMIC_CACHE="$SCRATCH/cache" make -s -C "$ROOT" $goal
done

mkdir "$SCRATCH/path"
for name in awk bash cat df dirname env make nproc realpath sed uname; do
	ln -s "$(command -v $name)" "$SCRATCH/path"
done
refused "make doctor: no QEMU" 'no QEMU.*Install it' \
	env -u KDIR PATH="$SCRATCH/path" KATOMIC_CACHE="$SCRATCH/cache" make -s -C "$ROOT" doctor

# A make that only prints shows what the build would pass to Kbuild.
tool make 'echo "$@"'
kbuild_arguments() { env -u LLVM PATH="$SCRATCH/bin:$PATH" "$ROOT/scripts/kbuild.sh" "$fake" "$SCRATCH" modules; }
kernel
equal "an LLVM kernel is detected" "LLVM=1 modules" "$(kbuild_arguments | grep -o 'LLVM=.*')"
kernel '/^CONFIG_\(CC_IS_CLANG\|LD_IS_LLD\)=/d'
equal "a GCC kernel is detected" "LLVM= modules" "$(kbuild_arguments | grep -o 'LLVM=.*')"
finish
