// SPDX-License-Identifier: GPL-2.0
/*
 * What the generic back end needs beyond the kernel crate's helpers.
 */

#include <linux/atomic.h>
#include <linux/percpu.h>
#include <linux/smp.h>
#include <linux/spinlock.h>

#include "helpers.h"

/* Unlike smp_mb() and its like, these stay barriers on a kernel without SMP. */
void katomic_virt_mb(void)
{
	virt_mb();
}

void katomic_virt_rmb(void)
{
	virt_rmb();
}

void katomic_virt_wmb(void)
{
	virt_wmb();
}

void katomic_mb(void)
{
	mb();
}

void katomic_rmb(void)
{
	rmb();
}

void katomic_wmb(void)
{
	wmb();
}

void katomic_dma_mb(void)
{
	dma_mb();
}

void katomic_dma_rmb(void)
{
	dma_rmb();
}

void katomic_dma_wmb(void)
{
	dma_wmb();
}

void katomic_smp_mb__after_spinlock(void)
{
	smp_mb__after_spinlock();
}

void katomic_smp_mb__before_atomic(void)
{
	smp_mb__before_atomic();
}

void katomic_smp_mb__after_atomic(void)
{
	smp_mb__after_atomic();
}

unsigned long katomic_this_cpu_offset(void)
{
#ifdef CONFIG_SMP
	return __my_cpu_offset;
#else
	return 0;
#endif
}

#define ORDERED(order, op, args...)				\
	((order) == KATOMIC_FULL ? op(args) :			\
	 (order) == KATOMIC_ACQUIRE ? op##_acquire(args) :	\
	 (order) == KATOMIC_RELEASE ? op##_release(args) :	\
	 op##_relaxed(args))

/*
 * Not every kernel crate has helpers for 8-bit and 16-bit atomics. Where they
 * exist they pass signed values, and riscv's xchg() and cmpxchg() then let the
 * sign extension of a negative value overwrite the neighbouring bytes. So these
 * use unsigned types.
 */
#define SUBWORD(bits)								\
u##bits katomic_load##bits(u##bits *p, int order)				\
{										\
	return order == KATOMIC_ACQUIRE ? smp_load_acquire(p) : READ_ONCE(*p);	\
}										\
										\
void katomic_store##bits(u##bits *p, u##bits to, int order)			\
{										\
	if (order == KATOMIC_RELEASE)						\
		smp_store_release(p, to);					\
	else									\
		WRITE_ONCE(*p, to);						\
}										\
										\
u##bits katomic_xchg##bits(u##bits *p, u##bits to, int order)			\
{										\
	return ORDERED(order, xchg, p, to);					\
}										\
										\
u##bits katomic_cmpxchg##bits(u##bits *p, u##bits from, u##bits to, int order)	\
{										\
	return ORDERED(order, cmpxchg, p, from, to);				\
}

SUBWORD(8)
SUBWORD(16)
