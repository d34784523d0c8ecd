// SPDX-License-Identifier: GPL-2.0

#include <linux/cpumask.h>
#include <linux/slab.h>
#include <linux/workqueue.h>

#include "helpers.h"

struct workqueue_struct *katomic_alloc_workqueue(const char *name)
{
	return alloc_workqueue("%s", WQ_PERCPU, 0, name);
}

struct job {
	struct work_struct work;
	void (*fn)(void *data);
	void *data;
};

static void run(struct work_struct *work)
{
	struct job *job = container_of(work, struct job, work);

	job->fn(job->data);
}

/*
 * Calls @fn on @only, or on every online CPU if that is negative, and waits.
 * The caller keeps CPUs from coming and going.
 */
int katomic_work_on_cpus(int only, void (*fn)(void *), void *data)
{
	const struct cpumask *mask = only < 0 ? cpu_online_mask : cpumask_of(only);
	unsigned int cpu, n = 0;
	struct {
		/* These calls nest, so each has a class of its own. */
		struct lock_class_key key;
		struct job jobs[];
	} *batch;

	batch = kzalloc(struct_size(batch, jobs, cpumask_weight(mask)), GFP_KERNEL);
	if (!batch)
		return -ENOMEM;
	lockdep_register_key(&batch->key);
	for_each_cpu(cpu, mask) {
		struct job *job = &batch->jobs[n++];

		__INIT_WORK_KEY(&job->work, run, 0, &batch->key);
		job->fn = fn;
		job->data = data;
		schedule_work_on(cpu, &job->work);
	}
	while (n--)
		flush_work(&batch->jobs[n].work);
	lockdep_unregister_key(&batch->key);
	kfree(batch);
	return 0;
}
