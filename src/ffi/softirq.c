// SPDX-License-Identifier: GPL-2.0
/*
 * local_bh_disable() for any context, and for guards that drop in any order.
 * It is not used on PREEMPT_RT, where local_bh_disable() and local_bh_enable()
 * must either both be called from preemptible code, or neither.
 */

#include <linux/bottom_half.h>
#include <linux/interrupt.h>
#include <linux/irqflags.h>
#include <linux/preempt.h>
#include <linux/workqueue.h>

#include "helpers.h"

#ifndef CONFIG_PREEMPT_RT

void katomic_softirq_disable(void)
{
	if (likely(!in_hardirq()))
		local_bh_disable();
}

static void never_runs(struct work_struct *work)
{
}

/*
 * Modules cannot call wakeup_softirqd(), but queueing BH work calls it. The
 * work cannot start before it is cancelled, because interrupts are disabled.
 */
static noinline void wake_ksoftirqd(void)
{
	struct work_struct work;

	INIT_WORK_ONSTACK(&work, never_runs);
	queue_work(system_bh_wq, &work);
	cancel_work(&work);
	destroy_work_on_stack(&work);
}

/*
 * Runs the pending softirqs, or wakes ksoftirqd if interrupts are disabled. In
 * an interrupt or with softirqs disabled, they run when that context ends.
 */
void katomic_softirq_run_pending(void)
{
	if (in_interrupt())
		return;
	if (irqs_disabled()) {
		wake_ksoftirqd();
	} else {
		local_bh_disable();
		local_bh_enable();
	}
}

void katomic_softirq_enable(void)
{
	if (unlikely(in_hardirq()))
		return;
	if (likely(!irqs_disabled())) {
		local_bh_enable();
		return;
	}
	/*
	 * Softirqs cannot run while interrupts are disabled. If one of our guards
	 * disabled them, katomic_irq_enable() will run the pending softirqs. But
	 * other code may have done it, so wake ksoftirqd as well.
	 */
	_local_bh_enable();
	if (local_softirq_pending())
		katomic_softirq_run_pending();
}

#endif
