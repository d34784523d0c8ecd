// SPDX-License-Identifier: GPL-2.0
/*
 * Disabling interrupts, alone or with a raw spinlock. Rust drops guards in any
 * order, so it is counted, and the last guard restores the first one's state.
 */

#include <linux/interrupt.h>
#include <linux/preempt.h>
#include <linux/spinlock.h>

#include "helpers.h"

/* Linux 7.3 keeps the count, and the kernel crate's guards share it. */
#ifndef raw_spin_lock_irq_disable

/*
 * A guard can pass from one module to another, so the count cannot be a
 * variable of the module's. As in Linux 7.3 it is a part of the preemption
 * count, which has seven unused bits below PREEMPT_NEED_RESCHED.
 */
#define GUARD_OFFSET	(NMI_OFFSET << NMI_BITS)
#define GUARD_MASK	(127 * GUARD_OFFSET)
static_assert(GUARD_MASK == 0x7f000000);

static bool holds_guard(void)
{
	return preempt_count() & GUARD_MASK;
}

/*
 * If the caller's context has interrupts disabled, its guards count nothing.
 * The first guard disables preemption in the ordinary way too, because the
 * preemption tracepoints expect the count to leave zero and return to it so.
 */
static void local_interrupt_disable(void)
{
	if (!irqs_disabled()) {
		preempt_disable();
		local_irq_disable();
	} else if (!holds_guard()) {
		return;
	}
	__preempt_count_add(GUARD_OFFSET);
}

static void local_interrupt_enable(void)
{
	if (!holds_guard())
		return;
	__preempt_count_sub(GUARD_OFFSET);
	if (!holds_guard()) {
		local_irq_enable();
		preempt_enable();
	}
}

#endif

void katomic_irq_disable(void)
{
	local_interrupt_disable();
}

/*
 * Another guard may have been dropped while interrupts were disabled, when it
 * could neither reschedule nor run softirqs. So look for both afterwards.
 */
void katomic_irq_enable(void)
{
	guard(preempt)();
	local_interrupt_enable();
	if (!IS_ENABLED(CONFIG_PREEMPT_RT) && unlikely(local_softirq_pending()) &&
	    !in_interrupt() && !irqs_disabled()) {
		local_bh_disable();
		local_bh_enable();
	}
}

void katomic_raw_spin_init(void *lock, const char *name, struct lock_class_key *key)
{
#ifdef CONFIG_DEBUG_SPINLOCK
	__raw_spin_lock_init(lock, name, key, LD_WAIT_SPIN);
#else
	raw_spin_lock_init((raw_spinlock_t *)lock);
#endif
}

void katomic_raw_spin_lock(void *lock)
{
	local_interrupt_disable();
	raw_spin_lock((raw_spinlock_t *)lock);
}

bool katomic_raw_spin_trylock(void *lock)
{
	local_interrupt_disable();
	if (raw_spin_trylock((raw_spinlock_t *)lock))
		return true;
	katomic_irq_enable();
	return false;
}

void katomic_raw_spin_unlock(void *lock)
{
	raw_spin_unlock((raw_spinlock_t *)lock);
	katomic_irq_enable();
}

void katomic_raw_spin_assert_held(void *lock)
{
	lockdep_assert_held((raw_spinlock_t *)lock);
}
