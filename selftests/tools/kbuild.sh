#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The template builds wherever plain Kbuild would: in any environment, and with Kbuild's own
# variables.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
real=$KDIR module=$SCRATCH/module library=$SCRATCH/katomic
unset KERNEL PROFILE BACKEND KVER KDIR LLVM ARCH

# As from a zip file: nothing is executable.
mkdir "$library"
cp -r "$ROOT/Makefile" "$ROOT/VERSION" "$ROOT/scripts" "$ROOT/src" "$library"
find "$library" -type f -exec chmod 644 {} +
cp -r "$ROOT/samples/standalone" "$module"

# build [NAME=VALUE...] -- [ARGUMENT...]: builds the template with those variables in the
# environment, and those arguments for make.
build() (
	# shellcheck disable=SC2163 # It is an assignment.
	while [ "$1" != -- ]; do export "$1" && shift; done
	shift
	make -j2 -C "$module" KATOMIC="$library" KDIR="$real" "$@"
)

# relinks: like `build`, but it also checks that the module is linked again.
relinks() { rm -f "$module/hello_katomic.ko" && build "$@" && [ -e "$module/hello_katomic.ko" ]; }

check "it builds without rust-src or a file that is executable" relinks RUST_LIB_SRC=/nonexistent --

mkdir elsewhere elsewhere/scripts
foreign='BACKEND=postgres PROFILE=release KERNEL=Linux ARCH=amd64 JOBS=auto RELEASE=1 KVER=6.1.0-18 KSRC=/usr/src'
# shellcheck disable=SC2086 # One word for each.
check "and amid other programs' variables" relinks $foreign \
	ROOT=/ CACHE=no CC=false LD=false O=/nonexistent KBUILD_OUTPUT=/nonexistent BINDGEN= --
check "and in an odd shell, without HOME or bash" sh -c "cd module && rm hello_katomic.ko &&
	env -u HOME PATH=$(path_without bash) CDPATH=$SCRATCH/elsewhere SHELL=/bin/false SHELLOPTS=noclobber:noglob \
	LC_ALL=tr_TR.UTF-8 make -j2 KATOMIC=../katomic KDIR=$real && [ -e hello_katomic.ko ]"
ln -s "$real" kernel
# shellcheck disable=SC2088 # Some shells leave this to make.
check "and with a tilde and a blank in KDIR" relinks HOME="$SCRATCH" -- KDIR='~/kernel '
# shellcheck disable=SC2086 # One word for each.
equal "make env leaves those variables to their programs" "$real" \
	"$(eval "$(env $foreign make -s -C "$ROOT" env 2>/dev/null)" && echo "$KDIR")"
refused "on make's command line it is ours" 'PROFILE=release is not one of' make -s -C "$ROOT" env PROFILE=release
refused "also after make env" 'PROFILE=release is not one of' \
	env KDIR="$real" make -s -C "$ROOT/selftests" emit_tests PROFILE=release
refused "a wrong KATOMIC is named" "KATOMIC=/nonexistent is not katomic's" build -- KATOMIC=/nonexistent
refused "a long name is always ours" 'PROFILE=release is not one of' env KATOMIC_PROFILE=release make -s -C "$ROOT" env

check "modules_install needs no Rust on PATH" \
	build PATH=/usr/sbin:/usr/bin:/sbin:/bin -- modules_install INSTALL_MOD_PATH=root
refused "a path that Kbuild cannot take is named" 'katomic: .*path of INSTALL_MOD_PATH' \
	build -- modules_install INSTALL_MOD_PATH='a b'
equal "it installs below the module's folder" 1 "$(find "$module/root" -name hello_katomic.ko | wc -l)"

# shellcheck disable=SC2016 # The script expands it.
tool rustc 'case $1 in --version) echo "rustc 1.80.0 (old)" ;; *) exit 1 ;; esac'
check "RUSTC in the environment is used, not the rustc on PATH" \
	relinks RUSTC="$(command -v rustc)" PATH="$SCRATCH/bin:$PATH" --
refused "without it, the one that failed is named" "^katomic: rustc is 'rustc 1.80.0" build PATH="$SCRATCH/bin:$PATH" --

mkdir copy
(cd "$real" && tar -c --exclude='*.[oa]' --exclude='.*.cmd' --exclude='*vmlinux*' .) | tar -x -C copy
before=$(fingerprint copy)
check "the template builds against a copy of a build folder" relinks -- KDIR="$SCRATCH/copy"
equal "which is not written to" "$before" "$(fingerprint copy)"
cp -r "$ROOT/samples/standalone" fresh
refused "Kbuild alone is stopped there" 'katomic: .* add O=' \
	make -C copy M="$SCRATCH/fresh" KATOMIC="$library" LLVM=1 modules
check "before it empties Module.symvers" cmp "$real/Module.symvers" copy/Module.symvers

cat >"$module/part.rs" <<'EOF'
//! A second crate.
use katomic::atomic::{Atomic, Full};
static CALLS: Atomic<i32> = Atomic::new(40);
#[cfg(part_flag)]
#[no_mangle]
extern "C" fn part_next() -> i32 {
    CALLS.inc_return(Full)
}
EOF
cat >>"$module/hello_katomic.rs" <<'EOF'
#[cfg(any(not(added), removed))]
compile_error!("a per-file flag was ignored");
EOF
cat >"$module/glue.c" <<'EOF'
#include <linux/module.h>
int part_next(void);
static int get(char *page, const struct kernel_param *kp) { return sprintf(page, "%d\n", part_next() + EXTRA); }
static const struct kernel_param_ops ops = { .get = get };
module_param_cb(next, &ops, NULL, 0444);
EOF
cat >>"$module/Kbuild" <<'EOF'
hello_katomic-y += part.o glue.o
rustflags-y += --cfg=removed
RUSTFLAGS_hello_katomic.o += --cfg=added
RUSTFLAGS_REMOVE_hello_katomic.o += --cfg=removed
RUSTFLAGS_part.o += --cfg=part_flag
CFLAGS_glue.o += -DEXTRA=1
OBJECT_FILES_NON_STANDARD_hello_katomic.o := y
KASAN_SANITIZE_hello_katomic.o := n
KCOV_INSTRUMENT_hello_katomic.o := y
EOF
check "a module builds from two crates and C, each with its own flags" relinks --
equal "and both crates run" "4 42" "$(in_vm "insmod $module/hello_katomic.ko
	cat /sys/kernel/debug/hello_katomic/greetings /sys/module/hello_katomic/parameters/next" 2>vm.log | xargs)"

check "Kbuild's single targets find the library" make -C "$real" M="$module" KATOMIC="$library" LLVM=1 part.s

# This kernel has no sanitizers, so a dry run with their options set shows the flags that they would
# add.
sanitizers() {
	build -- -n CONFIG_KASAN=y CONFIG_KCOV=y RUSTFLAGS_KASAN=--cfg=kasan RUSTFLAGS_KCOV=--cfg=kcov |
		grep -e "--emit=obj=$1 " | grep -oE 'cfg=k(asan|cov)' | sort -u | xargs
}
touch "$module"/*.rs
equal "KASAN_SANITIZE and KCOV_INSTRUMENT apply to the crate that they name" "cfg=kcov, cfg=kasan" \
	"$(sanitizers hello_katomic.rust.o), $(sanitizers part.o)"
equal "OBJECT_FILES_NON_STANDARD keeps objtool from that crate alone" .part.o.cmd \
	"$(cd "$module" && grep -l tools/objtool .part.o.cmd .hello_katomic.rust.o.cmd)"
finish
