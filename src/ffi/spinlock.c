// SPDX-License-Identifier: GPL-2.0
/*
 * Disabling interrupts, alone or with a raw spinlock. Rust can drop guards in
 * any order, so a guard cannot just restore the flags that it saved. Instead the
 * guards are counted, and the last one to end restores the state that the first
 * one found.
 */

#include <linux/interrupt.h>
#include <linux/preempt.h>
#include <linux/spinlock.h>

#include "helpers.h"

/*
 * Linux 7.3 has such a count, in local_interrupt_disable(), and the kernel
 * crate's guards use it too. For older kernels it is implemented here.
 * compat/interrupt_count.rs describes the same bits for the inline guards.
 */
#ifndef HARDIRQ_DISABLE_SHIFT

/*
 * A guard can pass from one module to another, so the count cannot be a
 * variable of the module's. As in Linux 7.3 it is a part of the preemption
 * count, which has seven unused bits below PREEMPT_NEED_RESCHED.
 */
#define GUARD_OFFSET	(NMI_OFFSET << NMI_BITS)
#define GUARD_MASK	(127 * GUARD_OFFSET)
static_assert(GUARD_MASK == KATOMIC_GUARD_MASK);

static bool holds_guard(void)
{
	return preempt_count() & GUARD_MASK;
}

/*
 * If something other than a guard has disabled interrupts, guards are not
 * counted and do nothing. The first guard also calls preempt_disable(), because
 * the preemption tracepoints expect the count to leave zero and to return to
 * zero only through preempt_disable() and preempt_enable().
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
 * A preemption guard that was dropped while interrupts were disabled could not
 * reschedule. The end of guard(preempt) does that now.
 */
void katomic_irq_enable(void)
{
	guard(preempt)();
	local_interrupt_enable();
}

#if defined(CONFIG_X86_64) && !defined(CONFIG_UML)
/*
 * Ends an inline guard of arch/x86_64/interrupts.rs that found interrupts
 * enabled. Such a guard does not add itself to the kernel's count. So this first
 * adds it, and records that interrupts were enabled, as local_interrupt_disable()
 * would have done.
 */
void katomic_irq_enable_outermost(void)
{
#ifdef HARDIRQ_DISABLE_SHIFT
	_local_interrupt_save_state(X86_EFLAGS_IF);
	hardirq_disable_enter();
#endif
	katomic_irq_enable();
}
#endif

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
