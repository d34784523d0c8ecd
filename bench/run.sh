#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# Links the loops that Kbuild compiled into a program, and times them on this machine's CPU.

. "$(dirname "$0")/../scripts/setup/target.sh"
read_variables
[[ $(uname -m)-$TARGET_ARCH-$PROFILE-$KERNEL-$BACKEND =~ ^x86_64-x86_64-(default|hardened)-test-native$ ]] ||
	die "bench runs the default and hardened x86_64 builds natively. For any other, load katomic_bench.ko."
use_kernel
objects=(bench/{katomic_bench.rust,katomic_bench.katomic,io_path}.o
	bench/{loops_c,workloads_c,handlers_c,io_path_c,measure,sbitmap}.o)
build_modules KATOMIC_BENCH=y "${objects[@]}"

# The hardened profile has CONFIG_RUST_INLINE_HELPERS, which puts the kernel's Rust helpers into the
# module's own object.
helpers=()
[[ $PROFILE == hardened ]] || helpers=("$KDIR/rust/helpers/helpers.o")

# The objects also refer to many kernel symbols that no loop reaches, so those may stay unresolved.
clang -O2 -Wall -Werror -static -pthread -fuse-ld=lld -o "$BUILD/bench/native" \
	-Wl,--unresolved-symbols=ignore-all,-z,noexecstack,-T,"$ROOT/bench/native.lds" \
	-include "$KDIR/include/generated/autoconf.h" "$ROOT"/bench/native{,_kernel}.c \
	"${objects[@]/#/$BUILD/}" "$KDIR"/kernel/rcu/{srcutree,tree}.o \
	"$KDIR"/lib/{bitmap,dec_and_lock,find_bit,percpu_counter,percpu-refcount,refcount}.o \
	"$KDIR/arch/x86/lib/hweight.o" \
	"$KDIR"/kernel/{softirq,locking/qspinlock,locking/spinlock}.o "${helpers[@]}"

echo "# $(sed -n '/^model name/{s/.*: //p;q}' /proc/cpuinfo), $(nproc) cores;" \
	"Linux $(<"$KDIR/include/config/kernel.release"); $(rustc -V | cut -d' ' -f1,2); clang $(clang -dumpversion)"
echo "# case, ns in C, in katomic, in the kernel crate, median of katomic/C"
"$BUILD/bench/native" | python3 -B "$ROOT/bench/summary.py"
