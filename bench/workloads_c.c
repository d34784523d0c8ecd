// SPDX-License-Identifier: GPL-2.0
/*
 * Small pieces of drivers, as a driver's author would write them in C. workloads.rs has the same
 * workloads in Rust.
 */

#include <linux/bitops.h>
#include <linux/minmax.h>
#include <linux/percpu.h>
/* This header comes last, because it does not include everything that it needs. */
#include <linux/local_lock.h>

#include "state.h"
#include "workloads.h"

#define BUCKETS 32

struct rx_stats {
	long packets, bytes, checksummed, dropped;
};

static DEFINE_PER_CPU(struct rx_stats, rx_stats);
static DEFINE_PER_CPU(long [BUCKETS], latencies);
static DEFINE_PER_CPU(local_t, accepted);

/* Reads a queue's flags, and bumps several counters. */
static u64 packet_path(struct bench_device *dev)
{
	u32 x;

	for_each_item(x, dev) {
		struct bench_queue *q = &dev->queues[x % QUEUES];

		if (!test_bit(QUEUE_UP, &q->flags)) {
			this_cpu_inc(rx_stats.dropped);
			continue;
		}
		this_cpu_inc(rx_stats.packets);
		this_cpu_add(rx_stats.bytes, x >> 21);
		this_cpu_add(rx_stats.checksummed, test_bit(QUEUE_CHECKSUM, &q->flags));
	}
	return this_cpu_xchg(rx_stats.packets, 0) + 3 * this_cpu_xchg(rx_stats.bytes, 0) +
	       5 * this_cpu_xchg(rx_stats.checksummed, 0) + 7 * this_cpu_xchg(rx_stats.dropped, 0);
}

/* Totals a whole array of atomics. */
static u64 array_walk(struct bench_device *dev)
{
	unsigned int pass, i;
	s64 total = 0;

	for (pass = 0; pass < ITEMS / SLOTS; pass++) {
		for (i = 0; i < SLOTS; i++)
			total += atomic_read(&dev->depth[i]);
	}
	return total;
}

/* Picks the shorter of two queues, as a load balancer does. */
static u64 two_choices(struct bench_device *dev)
{
	s64 total = 0;
	u32 x;

	for_each_item(x, dev)
		total += min(atomic_read(&dev->depth[x % SLOTS]),
			     atomic_read(&dev->depth[(x >> 16) % SLOTS]));
	return total;
}

/* Looks each item up in a bitmap, and adds the bit to a total without branching on it. */
static u64 bitmap_lookup(struct bench_device *dev)
{
	u64 hits = 0;
	u32 x;

	for_each_item(x, dev)
		hits += test_bit(x % SLOTS, dev->map);
	return hits;
}

/* Branches on the same lookup, as a VLAN filter does. */
static u64 bitmap_filter(struct bench_device *dev)
{
	local_t *bytes = &get_cpu_var(accepted);
	u64 total;
	u32 x;

	for_each_item(x, dev) {
		if (test_bit(x % SLOTS, dev->map))
			local_add(x >> 21, bytes);
	}
	total = local_xchg(bytes, 0);
	put_cpu_var(accepted);
	return total;
}

/* Counts each item in one bucket of a per-CPU array. */
static u64 histogram(struct bench_device *dev)
{
	unsigned int i;
	u64 moment = 0;
	u32 x;

	for_each_item(x, dev)
		this_cpu_inc(latencies[x % BUCKETS]);
	for (i = 0; i < BUCKETS; i++)
		moment += i * this_cpu_xchg(latencies[i], 0);
	return moment;
}

/* Claims the slot that an item hashes to or, if the slot is busy, releases it. */
static u64 slot_claim(struct bench_device *dev)
{
	u64 claimed = 0;
	u32 x;

	for_each_item(x, dev) {
		if (test_bit(x % SLOTS, dev->map))
			clear_bit_unlock(x % SLOTS, dev->map);
		else
			claimed += !test_and_set_bit_lock(x % SLOTS, dev->map);
	}
	return claimed;
}

/* Reads several fields of a ring to find out how much work is pending. */
static u64 ring_poll(struct bench_device *dev)
{
	u64 work = 0;
	u32 x;

	for_each_item(x, dev) {
		struct bench_queue *q = &dev->queues[x % QUEUES];
		u32 pending = (u32)atomic_read_acquire(&q->head) - atomic_read(&q->tail);

		if (!test_bit(QUEUE_FROZEN, &q->flags))
			work += min_t(u32, pending, atomic_read(&q->limit));
	}
	return work;
}

/* Counts errors in a shared struct's field, and raises its high-water mark. */
static u64 shared_fields(struct bench_device *dev)
{
	u64 raised = 0;
	u32 x;

	for_each_item(x, dev) {
		struct bench_queue *q = &dev->queues[x % QUEUES];
		int level = x >> 8, old = atomic_read(&q->limit);

		if (x & 0x80)
			atomic_add(4, &q->errors);
		while (old < level) {
			if (atomic_try_cmpxchg_relaxed(&q->limit, &old, level)) {
				raised++;
				break;
			}
		}
	}
	return raised;
}

/* Looks an object up, takes a reference unless its count is zero, and drops the reference. */
static u64 get_put(struct bench_device *dev)
{
	u64 found = 0;
	u32 x;

	for_each_item(x, dev) {
		atomic_t *refs = &dev->refs[x % SLOTS];

		if (!atomic_inc_not_zero(refs))
			continue;
		found++;
		if (atomic_dec_and_lock(refs, &bench_lock))
			spin_unlock(&bench_lock);
	}
	return found;
}

struct cache {
	local_lock_t lock;
	struct object_cache objects;
};

static DEFINE_PER_CPU(struct cache, caches) = { .lock = INIT_LOCAL_LOCK(lock) };

static u32 cache_get(void)
{
	guard(local_lock)(&caches.lock);
	return cache_pop(this_cpu_ptr(&caches.objects));
}

static void cache_put(u32 object)
{
	guard(local_lock)(&caches.lock);
	cache_push(this_cpu_ptr(&caches.objects), object);
}

/* Takes objects from a per-CPU cache and returns them, with a batched count of those in use. */
static u64 pool_get_put(struct bench_device *dev)
{
	struct percpu_counter *in_use = &dev->state->c_counter;
	u64 total = 0;
	u32 x;

	for_each_item(x, dev) {
		if (x & 1) {
			total += cache_get();
			percpu_counter_add(in_use, 1);
		} else {
			cache_put(x);
			percpu_counter_add(in_use, -1);
		}
	}
	for (x = 0; x < CACHED; x++)
		total += cache_get();
	return total;
}

/* Either allocates a free tag, searching from a hint, or frees a tag. */
static u64 tag_allocator(struct bench_device *dev)
{
	unsigned long tag;
	u64 total = 0;
	u32 x;

	for_each_item(x, dev) {
		if (x >> 31) {
			clear_bit_unlock(x % SLOTS, dev->map);
			continue;
		}
		do {
			tag = find_next_zero_bit(dev->map, SLOTS, x % SLOTS);
			if (tag >= SLOTS)
				tag = find_first_zero_bit(dev->map, SLOTS);
		} while (tag < SLOTS && test_and_set_bit_lock(tag, dev->map));
		total += tag;
	}
	return total;
}

/* Loads a word of pending bits once and visits each set bit's queue, as an IRQ handler does. */
static u64 pending_walk(struct bench_device *dev)
{
	unsigned long pending, queue;
	unsigned int i;
	s64 total = 0;

	for (i = 0; i < ITEMS / 16; i++) {
		unsigned long first = dev->input[i] % (SLOTS / BITS_PER_LONG) * BITS_PER_LONG;

		for (pending = READ_ONCE(dev->map[BIT_WORD(first)]); pending; pending &= pending - 1) {
			queue = first + __ffs(pending);
			total += atomic_read(&dev->depth[queue]);
		}
	}
	return total;
}

#define WORKLOAD(name) { "workload/" #name, name }

const struct bench_workload c_workloads[] = {
	WORKLOAD(packet_path),
	WORKLOAD(array_walk),
	WORKLOAD(two_choices),
	WORKLOAD(bitmap_lookup),
	WORKLOAD(bitmap_filter),
	WORKLOAD(histogram),
	WORKLOAD(slot_claim),
	WORKLOAD(ring_poll),
	WORKLOAD(shared_fields),
	WORKLOAD(get_put),
	WORKLOAD(pool_get_put),
	WORKLOAD(tag_allocator),
	WORKLOAD(pending_walk),
	WORKLOAD(bucket_lock),
	WORKLOAD(quota),
	WORKLOAD(weight),
	WORKLOAD(stats_add),
	{ "workload/set_add", stats_add },
	{ "workload/set_sum", stats_sum },
	WORKLOAD(cache_lock),
	WORKLOAD(cache_lock_bh),
	WORKLOAD(cache_lock_irqsave),
	/* These time the same Rust again, against local_trylock(), which also has a "held" flag. */
	{ "trylock/cache_lock", tried_lock },
	{ "trylock/cache_lock_bh", tried_lock_bh },
	{ "trylock/cache_lock_irqsave", tried_lock_irqsave },
	{}
};
