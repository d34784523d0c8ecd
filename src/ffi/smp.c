// SPDX-License-Identifier: GPL-2.0
/*
 * Checks whether the current context may make a cross-CPU call and wait for it.
 */

#include <linux/irqflags.h>
#include <linux/lockdep.h>
#include <linux/preempt.h>
#include <linux/rculist.h>
#include <linux/sched.h>

#include "helpers.h"

#ifdef CONFIG_PROVE_LOCKING

/*
 * LOCKF_ENABLED_HARDIRQ | LOCKF_ENABLED_HARDIRQ_READ. They are defined in
 * kernel/locking/lockdep_internals.h, which modules cannot include, so the build
 * cannot check this copy. A wrong value would only affect the warning below.
 */
#define TAKEN_WITH_IRQS_ON (BIT(2) | BIT(3))

static bool disables_irqs(const struct lock_class *class)
{
	bool spins = class->wait_type_inner == LD_WAIT_SPIN ||
		     class->wait_type_inner == LD_WAIT_CONFIG;

	return spins && !(READ_ONCE(class->usage_mask) & TAKEN_WITH_IRQS_ON);
}

/*
 * If another CPU spins with interrupts disabled on a lock that the caller holds,
 * it never answers the call, and both wait for ever. lockdep has no rule for
 * that. So this searches lockdep's graph, and warns if a held lock has ever been
 * taken inside a spinning lock that is only taken with interrupts disabled.
 */
static void check_held_locks(void)
{
	struct lock_list *outer;
	struct lock_class *held;
	int i;

	guard(preempt)();
	for (i = 0; debug_locks && i < current->lockdep_depth; i++) {
		held = READ_ONCE(current->held_locks[i].instance->class_cache[0]);
		if (!held || held->lock_type == LD_LOCK_PERCPU)
			continue;
		list_for_each_entry_lockless(outer, &held->locks_before, entry)
			WARN_ONCE(disables_irqs(outer->class),
				  "katomic: possible deadlock: a cross-CPU call holds %s, which is also taken with interrupts disabled, inside %s\n",
				  held->name, outer->class->name);
	}
}

#else

static void check_held_locks(void)
{
}

#endif

/* Returns false where the functions of kernel/smp.c would warn of a possible deadlock. */
bool katomic_may_call_cpus(void)
{
	if (!in_task() || irqs_disabled())
		return false;
	check_held_locks();
	return true;
}
