// SPDX-License-Identifier: GPL-2.0
/*
 * The parts of a local lock that only PREEMPT_RT and lockdep need. This does not
 * use local_lock_t, which cannot return an error when its holder takes it again,
 * and whose static initialiser is a macro that Rust cannot use.
 */

#include <linux/lockdep.h>
#include <linux/preempt.h>
#include <linux/sched.h>
#include <linux/spinlock.h>
#include <linux/utsname.h>

#include "helpers.h"

#if defined(CONFIG_PREEMPT_RT) || defined(CONFIG_LOCKDEP)

/*
 * This must match KernelPart in cpu/percpu/lock.rs. Each CPU has its own
 * instance, and no other CPU accesses it.
 */
struct part {
	/* Both are NULL in a lock that was made by zeroing. */
	struct lock_class_key *key;
	const char *name;
	bool ready;
#ifdef CONFIG_PREEMPT_RT
	spinlock_t lock;
#else
	struct lockdep_map map;
#endif
};

/* The fields of the head come first, and the lock or the map fills the rest. */
#define IS_AS_IN_HEAD(field) \
	(offsetof(struct part, field) == offsetof(struct katomic_local_lock_head, field) && \
	 sizeof_field(struct part, field) == sizeof_field(struct katomic_local_lock_head, field))
#define FILLS_THE_REST(field) \
	(offsetof(struct part, field) == sizeof(struct katomic_local_lock_head) && \
	 offsetofend(struct part, field) == sizeof(struct part))

static_assert(IS_AS_IN_HEAD(key) && IS_AS_IN_HEAD(name) && IS_AS_IN_HEAD(ready));
#ifdef CONFIG_PREEMPT_RT
static_assert(FILLS_THE_REST(lock));
#else
static_assert(FILLS_THE_REST(map));
#endif

static struct lock_class_key *key_of(struct part *part)
{
#ifdef CONFIG_LOCKDEP
	return part->key ?: &__lockdep_no_track__;
#else
	return NULL;
#endif
}

/*
 * The lock tracepoints read a lock's name even if lockdep does not track the
 * lock. A lock without a name can outlive this module, so it gets a string that
 * belongs to the kernel itself.
 */
static const char *name_of(struct part *part)
{
	return part->name ?: init_utsname()->sysname;
}

#ifdef CONFIG_PREEMPT_RT

bool katomic_local_lock(void *data, bool wait)
{
	struct part *part = data;

	if (in_nmi() || in_hardirq())
		return false;
	if (unlikely(!READ_ONCE(part->ready))) {
		guard(irqsave)();
		if (!part->ready)
			__spin_lock_init(&part->lock, name_of(part), key_of(part), true);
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

/*
 * Returns whether the caller would wait for a local lock on PREEMPT_RT, which it
 * does only if it is preemptible there.
 *
 * Here each spinlock_t and local lock that the caller holds has raised the
 * preemption count by one, which it would not do on PREEMPT_RT. So this
 * subtracts one for each, and tests whether anything is left. It subtracts
 * nothing for a local lock that was taken without waiting, or while softirqs
 * are disabled, because such a lock may not have raised the count. In doubt the
 * answer is false, so that lockdep reports only deadlocks that can happen.
 */
bool katomic_local_lock_would_wait(void)
{
	int levels = preempt_count() & PREEMPT_MASK, i;

	/* Once lockdep has turned itself off, its list may name locks that are gone. */
	if (!debug_locks || !in_task() || irqs_disabled())
		return false;
	for (i = 0; i < current->lockdep_depth; i++) {
		const struct held_lock *held = &current->held_locks[i];

		if (held->read || held->instance->wait_type_inner != LD_WAIT_CONFIG)
			continue;
		if (held->instance->lock_type != LD_LOCK_PERCPU ||
		    !(held->trylock || softirq_count()))
			levels--;
	}
	return levels <= 0;
}

/*
 * Tells lockdep of a lock that the caller has already taken. Unlike a
 * local_lock_t, it may be taken under a raw spinlock or in a hardirq, because on
 * PREEMPT_RT that returns an error and does not sleep. So its outer wait type is
 * LD_WAIT_SPIN.
 */
bool katomic_local_lock(void *data, bool wait)
{
	struct part *part = data;

	if (in_nmi())
		return true;
	if (unlikely(!part->ready)) {
		lockdep_init_map_type(&part->map, name_of(part), key_of(part), 0,
				      LD_WAIT_CONFIG, LD_WAIT_SPIN, LD_LOCK_PERCPU);
		part->ready = true;
	}
	lock_acquire_exclusive(&part->map, 0, !wait, NULL, _RET_IP_);
	return true;
}

void katomic_local_unlock(void *data)
{
	if (!in_nmi())
		lock_release(&((struct part *)data)->map, _RET_IP_);
}

#endif
#endif
