// SPDX-License-Identifier: GPL-2.0

#include <linux/fault-inject.h>
#include <linux/kasan.h>
#include <linux/percpu.h>
#include <linux/sched/task_stack.h>

#include "helpers.h"

void *katomic_alloc_percpu(unsigned long size, unsigned long align, unsigned int gfp)
{
#ifdef CONFIG_FAULT_INJECTION
	/* The per-CPU allocator has no fault injection. This lets /proc/<pid>/fail-nth fail it. */
	static struct fault_attr fail_percpu;

	if (should_fail(&fail_percpu, size))
		return NULL;
#endif
	/* The allocator would WARN about such a request, as well as fail it. */
	if (size > PCPU_MIN_UNIT_SIZE || align > PAGE_SIZE)
		return NULL;
	return (void *)(__force unsigned long)__alloc_percpu_gfp(size ?: 1, align,
								 (__force gfp_t)gfp);
}

/*
 * Returns whether the current stack has room for @size more bytes, with an
 * eighth of THREAD_SIZE left over for further calls and for interrupts.
 */
bool katomic_stack_has_room(unsigned long size)
{
	unsigned long left = (unsigned long)__builtin_frame_address(0) -
			     (unsigned long)kasan_reset_tag(task_stack_page(current));

	/* This is not the task's stack, so it is an interrupt's. Assume that it is mostly free. */
	if (left >= THREAD_SIZE)
		left = THREAD_SIZE * 3 / 4;
	return size + THREAD_SIZE / 8 <= left;
}
