// SPDX-License-Identifier: GPL-2.0
/*
 * What a local lock needs on PREEMPT_RT and for lockdep. local_lock_t itself
 * cannot refuse its own holder, and needs an initialiser that Rust lacks.
 */

#include <linux/lockdep.h>
#include <linux/preempt.h>
#include <linux/sched.h>
#include <linux/spinlock.h>

#include "helpers.h"

#if defined(CONFIG_PREEMPT_RT) || defined(CONFIG_LOCKDEP)

#define NAME "katomic_local_lock"

/* KernelPart in cpu/percpu/lock.rs. Only its own CPU uses one. */
struct part {
	struct lock_class_key *key;
	bool ready;
#ifdef CONFIG_PREEMPT_RT
	spinlock_t lock;
#else
	struct lockdep_map map;
#endif
};

#ifdef CONFIG_PREEMPT_RT

bool katomic_local_lock(void *data, bool wait)
{
	struct part *part = data;

	if (in_nmi() || in_hardirq())
		return false;
	if (unlikely(!READ_ONCE(part->ready))) {
		guard(irqsave)();
		if (!part->ready)
			__spin_lock_init(&part->lock, NAME, part->key, true);
		WRITE_ONCE(part->ready, true);
	}
	barrier();
	if (rt_mutex_owner(&part->lock.lock) == current)
		return false;
	if (!wait || !preemptible())
		return spin_trylock(&part->lock);
	spin_lock(&part->lock);
	return true;
}

void katomic_local_unlock(void *data)
{
	spin_unlock(&((struct part *)data)->lock);
}

#else

/* The caller has the lock. Unlike C's it is valid in any context, as PREEMPT_RT gets an error. */
bool katomic_local_lock(void *data, bool wait)
{
	struct part *part = data;

	if (in_nmi())
		return true;
	if (unlikely(!part->ready)) {
		lockdep_init_map_type(&part->map, NAME, part->key, 0, LD_WAIT_CONFIG, LD_WAIT_SPIN,
				      LD_LOCK_PERCPU);
		part->ready = true;
	}
	/* An interrupt that finds it held gets an error, as from a trylock. */
	lock_acquire_exclusive(&part->map, 0, !wait || !in_task(), NULL, _RET_IP_);
	return true;
}

void katomic_local_unlock(void *data)
{
	if (!in_nmi())
		lock_release(&((struct part *)data)->map, _RET_IP_);
}

#endif
#endif
