// SPDX-License-Identifier: GPL-2.0

#include <linux/fault-inject.h>
#include <linux/kasan.h>
#include <linux/percpu.h>
#include <linux/sched/task_stack.h>

#include "helpers.h"

void *katomic_alloc_percpu(unsigned long size, unsigned long align, unsigned int gfp)
{
#ifdef CONFIG_FAULT_INJECTION
	/* The allocator has no fault point of its own; this one obeys fail-nth. */
	static struct fault_attr fail_percpu;

	if (should_fail(&fail_percpu, size))
		return NULL;
#endif
	/* The allocator answers these with a WARN. */
	if (size > PCPU_MIN_UNIT_SIZE || align > PAGE_SIZE)
		return NULL;
	return (void *)(__force unsigned long)__alloc_percpu_gfp(size ?: 1, align,
								 (__force gfp_t)gfp);
}

/* Whether the caller's stack can take @size more bytes, and still the calls and interrupts on top. */
bool katomic_stack_has_room(unsigned long size)
{
	unsigned long left = (unsigned long)__builtin_frame_address(0) -
			     (unsigned long)kasan_reset_tag(task_stack_page(current));

	/* An interrupt's own stack starts nearly empty. */
	if (left >= THREAD_SIZE)
		left = THREAD_SIZE * 3 / 4;
	return size + THREAD_SIZE / 8 <= left;
}
