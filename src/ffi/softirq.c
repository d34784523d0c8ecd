// SPDX-License-Identifier: GPL-2.0
/*
 * local_bh_disable() for any context, and for guards that drop in any order.
 */

#include <linux/bottom_half.h>
#include <linux/interrupt.h>
#include <linux/irqflags.h>
#include <linux/preempt.h>
#include <linux/rcupdate.h>
#include <linux/sched.h>
#include <linux/workqueue.h>

#include "helpers.h"

/* User-Mode Linux does not export the mask of pending softirqs. */
#ifdef CONFIG_UML
#define may_be_pending() true
#else
#define may_be_pending() local_softirq_pending()
#endif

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

	guard(irqsave)();
	INIT_WORK_ONSTACK(&work, never_runs);
	queue_work(system_bh_wq, &work);
	cancel_work(&work);
	destroy_work_on_stack(&work);
}

#ifndef CONFIG_PREEMPT_RT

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

void katomic_softirq_disable(void)
{
	if (likely(!in_hardirq()))
		local_bh_disable();
}

void katomic_softirq_enable(void)
{
	if (unlikely(in_hardirq()))
		return;
	if (likely(!irqs_disabled())) {
		local_bh_enable();
		return;
	}
	_local_bh_enable();
	if (may_be_pending())
		katomic_softirq_run_pending();
}

#else

/*
 * On PREEMPT_RT, local_bh_disable() and local_bh_enable() must either both be
 * called from preemptible code, or neither, which a guard cannot promise. So
 * these do what those do to the task: they change its softirq_count(), and hold
 * the RCU read lock while that is not zero. The caller has disabled migration.
 *
 * With PREEMPT_RT_NEEDS_BH_LOCK the count must match a lock that modules cannot
 * release, so it is left alone.
 */
static bool keeps_count(void)
{
	return !IS_ENABLED(CONFIG_PREEMPT_RT_NEEDS_BH_LOCK) && !in_hardirq();
}

/* Whether this may be a cross-CPU call that the idle task or the stopper runs by itself. */
static bool is_flushing_calls(void)
{
	bool is_stopper = is_percpu_thread() && current->rt_priority == MAX_RT_PRIO - 1;

	return irqs_disabled() && (is_idle_task(current) || is_stopper);
}

void katomic_softirq_disable(void)
{
	if (!keeps_count())
		return;
	if (!softirq_count())
		rcu_read_lock();
	current->softirq_disable_cnt += SOFTIRQ_DISABLE_OFFSET;
}

void katomic_softirq_enable(void)
{
	if (!keeps_count())
		return;
	current->softirq_disable_cnt -= SOFTIRQ_DISABLE_OFFSET;
	if (softirq_count())
		return;
	rcu_read_unlock();
	/*
	 * The softirqs cannot run here. The caller may hold a lock that disables
	 * interrupts on other kernels, and that a softirq takes too.
	 *
	 * Waking ksoftirqd raises one more. The kernel warns of that after it has
	 * flushed cross-CPU calls, and then wakes ksoftirqd itself.
	 */
	if (may_be_pending() && !is_flushing_calls())
		wake_ksoftirqd();
}

#endif
