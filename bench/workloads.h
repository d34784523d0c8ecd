/* SPDX-License-Identifier: GPL-2.0 */
#ifndef KATOMIC_BENCH_WORKLOADS_H
#define KATOMIC_BENCH_WORKLOADS_H

#include <linux/atomic.h>
#include <linux/types.h>

/* There are too many items for a branch predictor to learn their pattern. */
#define ITEMS (1 << 18)
#define SLOTS 4096
#define QUEUES 64

enum { QUEUE_UP, QUEUE_FROZEN, QUEUE_CHECKSUM };

struct bench_queue {
	unsigned long flags;
	atomic_t head, tail, limit, errors;
};

/* The data that the workloads work on. `Device` in workloads.rs has the same layout. */
struct bench_device {
	u32 input[ITEMS];
	atomic_t depth[SLOTS];
	atomic_t refs[SLOTS];
	DECLARE_BITMAP(map, SLOTS);
	DECLARE_BITMAP(locks, SLOTS);
	struct bench_queue queues[QUEUES];
	unsigned long queue_depth;
	struct bench_state *state;
	const void *rust_counter;
};

#define for_each_item(x, dev) \
	for (unsigned int item = 0; item < ITEMS && (x = (dev)->input[item], true); item++)

#define CACHED 16

struct object_cache {
	unsigned int len;
	u32 objects[CACHED];
};

static __always_inline u32 cache_pop(struct object_cache *cache)
{
	return cache->len ? cache->objects[--cache->len] : 0;
}

static __always_inline void cache_push(struct object_cache *cache, u32 object)
{
	if (cache->len < CACHED)
		cache->objects[cache->len++] = object;
}

/* Handles ITEMS items, and returns what it computed or counted. */
typedef u64 bench_run_items(struct bench_device *dev);

struct bench_workload {
	const char *label;
	bench_run_items *run;
};

/* handlers_c.c */
bench_run_items cache_lock, cache_lock_bh, cache_lock_irqsave;
bench_run_items tried_lock, tried_lock_bh, tried_lock_irqsave;
bench_run_items stats_add, stats_sum, weight, quota, bucket_lock;

/* The table ends with an empty entry. WORKLOADS in workloads.rs must have the same order. */
extern const struct bench_workload c_workloads[];

const void *rust_counter(const void *rust_group);
u64 rust_run_workload(unsigned int index, struct bench_device *dev);

#endif /* KATOMIC_BENCH_WORKLOADS_H */
