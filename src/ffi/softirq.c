// SPDX-License-Identifier: GPL-2.0
/*
 * local_bh_disable() for any context, and for guards that drop in any order.
 * Not for PREEMPT_RT, where both ends must be equally preemptible.
 */

#include <linux/bottom_half.h>
#include <linux/irqflags.h>
#include <linux/preempt.h>

#include "helpers.h"

#ifndef CONFIG_PREEMPT_RT

void katomic_softirq_disable(void)
{
	if (likely(!in_hardirq()))
		local_bh_disable();
}

void katomic_softirq_enable(void)
{
	if (unlikely(in_hardirq()))
		return;
	/* With interrupts disabled, what is pending must wait for the next one's end. */
	if (unlikely(irqs_disabled()))
		_local_bh_enable();
	else
		local_bh_enable();
}

#endif
