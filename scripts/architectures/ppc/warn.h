/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The kernel crate's warn_on!() needs these macros, and Linux 7.3 lacks them on
 * PowerPC, where Rust therefore does not build with CONFIG_BUG. With these, a
 * warning in the test kernel's Rust is an oops, which fails a test as well.
 */
#include <linux/bug.h>

#ifndef ARCH_WARN_ASM
#ifdef CONFIG_DEBUG_BUGVERBOSE
#define ARCH_WARN_ASM(file, line, flags, size) "trap # " file line flags
#else
#define ARCH_WARN_ASM(file, line, flags, size) "trap # " flags
#endif
#define ARCH_WARN_REACHABLE
#endif
