/* SPDX-License-Identifier: GPL-2.0 */
#ifndef KATOMIC_BENCH_NATIVE_H
#define KATOMIC_BENCH_NATIVE_H

/* The kernel's code keeps the stack aligned to 8 bytes, and libc needs 16. */
#define FROM_KERNEL __attribute__((force_align_arg_pointer, noinline))

#endif /* KATOMIC_BENCH_NATIVE_H */
