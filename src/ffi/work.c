// SPDX-License-Identifier: GPL-2.0
/*
 * Work items and workqueues. lockdep does not track these work items. They are
 * all initialised at one place, so it would put them in one class and report
 * false deadlocks. The closures that they call have classes of their own; see
 * registry/lockdep.rs.
 */

#include <linux/workqueue.h>

#include "helpers.h"

struct workqueue_struct *katomic_alloc_workqueue(const char *name, unsigned int flags)
{
	return alloc_workqueue("%s", flags, 0, name);
}

/*
 * Allocates a per-CPU workqueue that lockdep does not track. An ordinary one uses
 * up a lockdep class, and very many of these can exist at once.
 */
struct workqueue_struct *katomic_alloc_untracked_workqueue(const char *name)
{
#ifdef CONFIG_LOCKDEP
	static struct lockdep_map map = STATIC_LOCKDEP_MAP_INIT("katomic", &__lockdep_no_track__);

	return alloc_workqueue_lockdep_map("%s", WQ_PERCPU, 0, &map, name);
#else
	return katomic_alloc_workqueue(name, WQ_PERCPU);
#endif
}

void katomic_init_work(struct work_struct *work, void (*fn)(struct work_struct *), bool on_stack)
{
	__INIT_WORK_KEY(work, fn, on_stack, &__lockdep_no_track__);
}

void katomic_destroy_work_on_stack(struct work_struct *work)
{
	destroy_work_on_stack(work);
}

void katomic_init_delayed_work(struct delayed_work *work, void (*fn)(struct work_struct *))
{
	INIT_DELAYED_WORK(work, fn);
	katomic_init_work(&work->work, fn, false);
}
