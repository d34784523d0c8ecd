#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# A module links only what it uses. Its build fails if it would overrun the stack or the static
# per-CPU area.
# only: profile=default backend=native kernel=test

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
# shellcheck disable=SC2016 # make expands it.
printf 'katomic-m := user.o\ninclude $(KATOMIC)/scripts/Kbuild.katomic\n' >Kbuild

# build STATEMENTS: a module whose init has them.
build() {
	cat >user.rs <<-EOF
		//! A module.
		#![forbid(unsafe_code)]
		#![allow(unused_imports)]
		use katomic::{atomic::*, define_per_cpu, local::Local, percpu::DynPerCpu};
		use kernel::prelude::*;
		module! { type: User, name: "user", description: "A test", license: "GPL", }
		struct User;
		impl kernel::Module for User {
		    fn init(_: &'static ThisModule) -> Result<Self> { $1 Ok(Self) }
		}
	EOF
	"$ROOT/scripts/kbuild.sh" "$KDIR" . -s -j2 modules
}

if [ -e "$KDIR/include/config/64BIT" ]; then word=8; else word=4; fi
array() { echo "[const { Local::new($1) }; $2]"; }
variable() { echo "define_per_cpu!(static $1: [Local; $2] = $(array 0 "$2")); $1.at(1).ok_or(EIO)?.this_cpu_inc();"; }
allocate() { echo "DynPerCpu::new(|_| Ok($(array "$1" "$2")), GFP_KERNEL)?;"; }

check "an atomic and a per-CPU counter build" build "$(variable A 2) static N: Atomic<i32> = Atomic::new(0); N.inc(Relaxed);"
equal "they link no service" "" "$(llvm-nm user.ko | grep -E 'katomic_(registry|module|debugfs|kthread|nmi)|notifier')"
# The generic back end brings its wrappers of C along.
if [ "$ASSEMBLY" = yes ]; then symbols=5 kib=1; else symbols=10 kib=3; fi
check "and import at most $symbols symbols" [ "$(llvm-nm -u user.ko | wc -l)" -le $symbols ]
check "and take at most $kib KiB of text" \
	[ "$(llvm-size -A user.ko | awk '/text/ { n += $2 } END { print n }')" -le $((kib * 1024)) ]

refused "a static that is too large" 'static per-CPU data.*DynPerCpu' build "$(variable A $((8192 / word + 1)))"
refused "statics that together are too large" 'static per-CPU data.*DynPerCpu' build \
	"$(variable A $((4800 / word))) $(variable B $((4800 / word)))"
# This is one word more than the limit, which is 1 KiB less than half of a task's stack.
words="(size_of::<kernel::bindings::thread_union>() / 2 - 1024) / $word + 1"
refused "a value that would overrun the stack" 'overrun.*pin_init' build "$(allocate 7 "$words")"
refused "the same value given to pin_init" 'overrun.*pin_init' \
	build "DynPerCpu::<[Local; $words]>::pin_init(|_| Ok::<_, Error>($(array 7 "$words")), GFP_KERNEL)?;"
parameter() { echo "{ katomic::module_parameter!($1: bool = false, \"A switch\"); }"; }
refused "two parameters of one name" 'two parameters named on' build "$(parameter on) $(parameter on)"
refused "one parameter in two spellings" 'two parameters named on' build "$(parameter on) $(parameter 'r#on')"

# Linux 7.4 keeps PREEMPT_DYNAMIC, and drops the options and symbols of its static calls and keys.
imports() { llvm-nm -uj user.rust.o | grep preempt_schedule | sed 's/_notrace$//' | sort -u; }
if [ "$ASSEMBLY" = yes ] && [ -e "$KDIR/include/config/PREEMPT_DYNAMIC" ]; then
	build 'drop(katomic::guard::disable_preemption());'
	check "a guard imports what PREEMPT_DYNAMIC puts before preempt_schedule" [ "$(imports | grep -cE '^(__SCT__|dynamic_)')" = 1 ]
	rustc_without HAVE_PREEMPT_DYNAMIC_
	"$ROOT/scripts/kbuild.sh" "$KDIR" . -s -j2 RUSTC="$SCRATCH/bin/edited-rustc" user.rust.o
	check "and without those options, the plain function" [ "$(imports | grep -cE '^preempt_schedule(_thunk)?$')" = 1 ]
fi

# A kernel that keeps the state of interrupts in the preemption count must get C's guard.
inline() { llvm-objdump -d user.rust.o | grep -cwm 1 cli; }
if [ "$TARGET_ARCH" = x86_64 ]; then
	build 'drop(katomic::guard::disable_irqs());'
	before=$(inline)
	KRUSTFLAGS=--cfg=CONFIG_PREEMPT_COUNT_IRQFLAGS "$ROOT/scripts/kbuild.sh" "$KDIR" . -s -j2 user.rust.o
	equal "an interrupt guard is inline, but not with PREEMPT_COUNT_IRQFLAGS" "1 0" "$before $(inline)"
fi

# Kernels before module_destroy_params() need sysfs to tell a module that it is being freed.
cat >old.c <<EOF
#include <linux/module.h>
#undef CONFIG_SYSFS
#define module_destroy_params a_function_that_is_missing
#include "$ROOT/src/ffi/unload.c"
EOF
refused "services do not build for such a kernel without sysfs" 'services_need_CONFIG_SYSFS' \
	"$ROOT/scripts/kbuild.sh" "$KDIR" . -s obj-m=old.o old.o

check "32 KiB of zeros need no stack" build "$(allocate 0 4096)"

# link_frame SRCARCH TARGET BYTES [FLAG]: runs link.sh on a function with a frame of that size, which
# needs no kernel. clang makes a frame with the same instructions as rustc, with probes or without.
link_frame() {
	echo "void use(char *); void too_large_for_stack(void) { char copy[$3]; use(copy); }" >frame.c
	clang --target="$2" -O2 ${4:+"$4"} -c frame.c &&
		SRCARCH=$1 NM=llvm-nm OBJDUMP=llvm-objdump READELF=llvm-readelf sh "$ROOT/scripts/link.sh" frame.o -- true
}

for pair in arm:armv7-linux-gnueabi loongarch:loongarch64-linux-gnusf powerpc:powerpc-linux-gnu \
	powerpc:powerpc64le-linux-gnu s390:s390x-linux-gnu um:i386-linux-gnu; do
	arch=${pair%:*} target=${pair#*:}
	equal "$target: a small frame links silently" 0 "$(link_frame "$arch" "$target" 900 2>&1; echo $?)"
	for bytes in 7200 32768; do
		refused "$target: a frame of $bytes bytes" overrun link_frame "$arch" "$target" $bytes
		refused "$target: the same with probes" overrun link_frame "$arch" "$target" $bytes -fstack-clash-protection
	done
done
equal "an unknown architecture links, and says that it was not checked" "1 0" \
	"$(link_frame mips mips-linux-gnu 7200 2>said; status=$?; echo "$(grep -c 'cannot check' said) $status")"
finish
