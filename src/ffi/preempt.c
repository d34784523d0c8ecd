// SPDX-License-Identifier: GPL-2.0
/*
 * The preemption count, and what the current context allows.
 */

#include <linux/irqflags.h>
#include <linux/preempt.h>
#include <linux/rcupdate.h>
#include <linux/sched.h>

#include "helpers.h"

void katomic_preempt_disable(void)
{
	preempt_disable();
}

void katomic_preempt_enable(void)
{
	preempt_enable();
}

/* Without CONFIG_PREEMPT_COUNT this cannot see that a spinlock is held, and then returns true. */
bool katomic_may_sleep(void)
{
	return in_task() && !irqs_disabled() && !preempt_count() && !rcu_preempt_depth();
}

bool katomic_migration_disabled(void)
{
	return current->migration_disabled;
}

/* Returns false where the functions of kernel/smp.c would warn of a possible deadlock. */
bool katomic_may_call_cpus(void)
{
	return in_task() && !irqs_disabled();
}
