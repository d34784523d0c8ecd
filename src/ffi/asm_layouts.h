/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Checks the layouts and constants that the assembly in arch/ spells out, and
 * that Rust cannot check because the kernel's bindings hide them. This file
 * generates no code. It is compiled into every module that uses any of the C
 * files here.
 */
#ifndef KATOMIC_ASM_LAYOUTS_H
#define KATOMIC_ASM_LAYOUTS_H

#include <linux/build_bug.h>
#include <linux/stddef.h>

#define KATOMIC_ASSERT_FIELD(type, field, offset, size)					\
	static_assert(offsetof(type, field) == (offset) && sizeof_field(type, field) == (size))

#if defined(CONFIG_X86_64) && !defined(CONFIG_UML)
#include <asm/alternative.h>

/* weight() in arch/x86_64/bits.rs emits one of these. */
KATOMIC_ASSERT_FIELD(struct alt_instr, instr_offset, 0, 4);
KATOMIC_ASSERT_FIELD(struct alt_instr, repl_offset, 4, 4);
KATOMIC_ASSERT_FIELD(struct alt_instr, ft_flags, 8, 4);
KATOMIC_ASSERT_FIELD(struct alt_instr, instrlen, 12, 1);
KATOMIC_ASSERT_FIELD(struct alt_instr, replacementlen, 13, 1);

#ifdef CONFIG_XEN_PV
#include <xen/xen.h>

/* is_paravirtual() in arch/x86_64/interrupts.rs. */
static_assert(XEN_PV_DOMAIN == 1 && sizeof(xen_domain_type) == 4);
#endif

#elif defined(CONFIG_ARM64)
#include <asm/alternative.h>

/* alt_instr! in arch/arm64/mod.rs emits these. */
KATOMIC_ASSERT_FIELD(struct alt_instr, orig_offset, 0, 4);
KATOMIC_ASSERT_FIELD(struct alt_instr, alt_offset, 4, 4);
KATOMIC_ASSERT_FIELD(struct alt_instr, cpucap, 8, 2);
KATOMIC_ASSERT_FIELD(struct alt_instr, orig_len, 10, 1);
KATOMIC_ASSERT_FIELD(struct alt_instr, alt_len, 11, 1);

#elif defined(CONFIG_RISCV)
#include <asm/csr.h>

/* SIE in arch/riscv64/cpu.rs. */
static_assert(SR_SIE == 2);
#endif

#endif /* KATOMIC_ASM_LAYOUTS_H */
