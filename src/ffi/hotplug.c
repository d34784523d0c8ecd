// SPDX-License-Identifier: GPL-2.0
/*
 * cpus_read_lock(), made safe to nest. A second read lock would wait behind a
 * writer that waits for the first, so the tasks that have one are recorded.
 */

#include <linux/cpu.h>
#include <linux/sched.h>
#include <linux/slab.h>

#include "helpers.h"
#include "service.h"

struct katomic_hold {
	struct katomic_call call;
	/* Of a task's holds, at most one has the kernel's lock. */
	bool owns;
};

/* A CPU that is going offline has the lock, and waits for the tasks that are pinned to it. */
bool katomic_cpus_may_lock(void)
{
	return katomic_may_sleep() && !current->migration_disabled && !katomic_hold_find();
}

static int lock(void)
{
	int err = katomic_watch_unload();

	if (err)
		return err;
	/* A writer may be waiting for the holders, and this would wait for the writer. */
	if (!katomic_await_holds())
		return -EDEADLK;
	cpus_read_lock();
	katomic_service_await(NULL);
	return 0;
}

struct katomic_hold *katomic_cpus_lock(void)
{
	struct katomic_hold *hold __free(kfree) = NULL;
	bool first = katomic_cpus_may_lock();
	int err;

	if (!first && !(katomic_may_sleep() && katomic_hold_find()))
		return ERR_PTR(-EDEADLK);
	hold = kmalloc(sizeof(*hold), GFP_KERNEL);
	if (!hold)
		return ERR_PTR(-ENOMEM);
	err = first ? lock() : 0;
	if (err)
		return ERR_PTR(err);
	hold->owns = first;
	katomic_hold_add(&hold->call);
	return no_free_ptr(hold);
}

static void release(struct katomic_hold *hold)
{
	struct katomic_call *heir;

	katomic_call_remove(&hold->call);
	if (!hold->owns)
		return;
	heir = katomic_hold_find();
	if (heir)
		container_of(heir, struct katomic_hold, call)->owns = true;
	else
		cpus_read_unlock();
}

void katomic_cpus_unlock(struct katomic_hold *hold)
{
	release(hold);
	kfree(hold);
}

/* Calls @fn for a task that holds the lock, as reader or as writer, and waits for this one. */
void katomic_cpus_lend(void (*fn)(void *), void *data)
{
	struct katomic_hold hold = {};

	katomic_hold_add(&hold.call);
	fn(data);
	release(&hold);
}
