// SPDX-License-Identifier: GPL-2.0
/*
 * cpus_read_lock(), made safe to nest. A second read lock would wait behind a
 * writer that waits for the first, so the tasks that have one are recorded.
 */

#include <linux/cpu.h>
#include <linux/list.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/spinlock.h>

#include "helpers.h"

struct katomic_hold {
	struct list_head node;
	struct task_struct *task;
	/* Of a task's holds, at most one has the kernel's lock. */
	bool owns;
};

static DEFINE_RAW_SPINLOCK(lock);
static LIST_HEAD(holds);

static struct katomic_hold *find(void)
{
	struct katomic_hold *hold;

	list_for_each_entry(hold, &holds, node)
		if (hold->task == current)
			return hold;
	return NULL;
}

static bool held(void)
{
	guard(raw_spinlock_irqsave)(&lock);
	return find();
}

/* A CPU that is going offline has the lock, and waits for the tasks that are pinned to it. */
bool katomic_cpus_may_lock(void)
{
	return katomic_may_sleep() && !current->migration_disabled && !held();
}

static void add(struct katomic_hold *hold, bool owns)
{
	*hold = (struct katomic_hold){ .task = current, .owns = owns };
	guard(raw_spinlock_irqsave)(&lock);
	list_add(&hold->node, &holds);
}

static void remove(struct katomic_hold *hold)
{
	struct katomic_hold *heir;

	scoped_guard(raw_spinlock_irqsave, &lock) {
		list_del(&hold->node);
		heir = find();
	}
	if (hold->owns && heir)
		heir->owns = true;
	else if (hold->owns)
		cpus_read_unlock();
}

struct katomic_hold *katomic_cpus_lock(void)
{
	struct katomic_hold *hold;
	bool first = katomic_cpus_may_lock();

	if (!first && !(katomic_may_sleep() && held()))
		return ERR_PTR(-EDEADLK);
	hold = kmalloc(sizeof(*hold), GFP_KERNEL);
	if (!hold)
		return ERR_PTR(-ENOMEM);
	if (first)
		cpus_read_lock();
	add(hold, first);
	return hold;
}

void katomic_cpus_unlock(struct katomic_hold *hold)
{
	remove(hold);
	kfree(hold);
}

/* Calls @fn for a task that holds the lock, as reader or as writer, and waits for this one. */
void katomic_cpus_lend(void (*fn)(void *), void *data)
{
	struct katomic_hold hold;

	add(&hold, false);
	fn(data);
	remove(&hold);
}
