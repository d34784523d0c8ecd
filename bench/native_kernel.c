// SPDX-License-Identifier: GPL-2.0
/*
 * What the constructors of the benchmark's objects need from a kernel, in a process. No timed loop
 * calls any of it. The functions ignore the arguments that they do not name.
 */

#include <err.h>
#include <stdlib.h>
#include <string.h>

#include "native.h"

/* The kernel's inline kmalloc() looks a cache up in here, and passes it on. */
void *kmalloc_caches[1024];

/* Returns zeroed memory, on cache lines that nothing else uses. */
static FROM_KERNEL void *allocate(size_t size)
{
	void *memory;

	size = (size + 127) & ~127UL;
	memory = aligned_alloc(128, size);
	return memory ? memset(memory, 0, size) : NULL;
}

static FROM_KERNEL void *reallocate(const void *old, size_t size)
{
	if (old)
		errx(1, "the benchmark cannot resize or free an allocation");
	return allocate(size);
}

void *__kmalloc_noprof(size_t size) { return allocate(size); }
void *__kmalloc_node_noprof(size_t size) { return allocate(size); }
void *__kvmalloc_node_noprof(size_t size) { return allocate(size); }
void *__kmalloc_cache_noprof(void *cache, unsigned int flags, size_t size) { return allocate(size); }
void *krealloc_node_align_noprof(const void *old, size_t size) { return reallocate(old, size); }
void *kvrealloc_node_align_noprof(const void *old, size_t size) { return reallocate(old, size); }

void *__kmalloc_cache_node_noprof(void *cache, unsigned int flags, int node, size_t size)
{
	return allocate(size);
}

/* Each per-CPU area is as large as the program's image, so a static address is a per-CPU one. */
FROM_KERNEL void *pcpu_alloc_noprof(size_t size)
{
	static _Alignas(64) char pool[16][64];
	static size_t used;

	if (size > sizeof(pool[0]) || used == sizeof(pool) / sizeof(pool[0]))
		return NULL;
	return pool[used++];
}

void free_percpu(void) {}

/* Nothing sleeps, so no wait queue or mutex is used. */
void __init_waitqueue_head(void) {}
void __init_swait_queue_head(void) {}
void __mutex_init(void) {}
void mutex_init_generic(void) {}

/* io_path_c.c replaces the random hints that sbitmap starts with. */
unsigned int __get_random_u32_below(void) { return 0; }
